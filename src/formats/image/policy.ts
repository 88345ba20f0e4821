import { StcError } from "../../base/error.ts";
import { globPattern } from "../../base/glob.ts";
import { didYouMean } from "../../base/suggest.ts";
import { DESIGNATORS, type Designator } from "./designators.ts";

export type Protection = "signed" | "verity" | "encrypted" | "unprotected";

/** What systemd.image-policy(7) allows for one partition. */
export type Rule = ReadonlySet<string>;

export type Policy = (designator: Designator) => Rule;

/** Whether a partition with this GPT label counts: see systemd.image-filter(7). */
export type Filter = (designator: Designator, label: string) => boolean;

const OPEN = ["signed", "verity", "encrypted", "unprotected", "unused", "absent"];
const FILE_SYSTEMS = ["btrfs", "erofs", "ext4", "f2fs", "squashfs", "vfat", "xfs"];
const SHORTHANDS: Readonly<Record<string, string[]>> = { open: OPEN, ignore: ["unused", "absent"] };
const FLAGS = [...OPEN, ...FILE_SYSTEMS, "read-only-on", "read-only-off", "growfs-on", "growfs-off", "open", "ignore"];

export function parsePolicy(text: string): Policy {
  const whole =
    new Map([
      ["*", "=open"],
      ["-", "=ignore"],
      ["", "=ignore"],
      ["~", "=absent"],
    ]).get(text.trim()) ?? text;
  const rules = new Map(
    [...assignments(whole)].map(([name, value]) => {
      const words = value === "-" ? [] : value.split("+").flatMap((word) => word.trim() || []);
      const flags = words.flatMap((word) => SHORTHANDS[known(word, FLAGS, "flag")] ?? word);
      return [name, new Set(flags.some((flag) => OPEN.includes(flag)) ? flags : [...flags, ...OPEN])];
    }),
  );
  // Without a rule of its own, a verity partition goes by the rule of the data that it protects.
  return (designator) =>
    rules.get(designator) ??
    (designator.includes("-verity") ? new Set(OPEN) : (rules.get("") ?? new Set(SHORTHANDS.ignore)));
}

export function parseFilter(text: string): Filter {
  const patterns = new Map(
    [...assignments(text)].map(([name, glob]) => [known(name, DESIGNATORS, "partition"), globPattern(glob)]),
  );
  return (designator, label) => patterns.get(designator)?.test(label) ?? true;
}

interface Found {
  readonly readOnly: boolean;
  readonly growfs: boolean;
  readonly type: string | undefined;
}

/** Why a rule forbids a partition's flags or file system, if it does. */
export function policyViolation(rule: Rule, { readOnly, growfs, type }: Found): string | undefined {
  for (const [flag, isOn] of [
    ["read-only", readOnly],
    ["growfs", growfs],
  ] as const) {
    const [state, opposite] = isOn ? ["on", "off"] : ["off", "on"];
    if (rule.has(`${flag}-${opposite}`) && !rule.has(`${flag}-${state}`)) return `has its ${flag} flag ${state}`;
  }
  const limited = FILE_SYSTEMS.some((name) => rule.has(name));
  return limited && type !== undefined && !rule.has(type) ? `holds ${type}` : undefined;
}

function assignments(text: string): Map<string, string> {
  const rules = new Map<string, string>();
  for (const rule of text.split(":").filter((part) => part.trim() !== "")) {
    const [, name, value = ""] = /^\s*([^=\s]*)\s*=(.*)$/s.exec(rule) ?? [];
    if (name === undefined) throw new StcError("invalid-argument", `"${rule}" is not of the form PARTITION=VALUE`);
    if (rules.has(name)) throw new StcError("invalid-argument", `there are two rules for ${name || "the default"}`);
    rules.set(name && known(name, DESIGNATORS, "partition"), value.trim());
  }
  return rules;
}

function known(word: string, words: readonly string[], kind: string): string {
  if (words.includes(word)) return word;

  throw new StcError("not-found", `there is no ${kind} "${word}"`, { remedy: didYouMean(word, words) });
}
