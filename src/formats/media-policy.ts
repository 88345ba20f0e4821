import { resolve } from "node:path";
import { StcError } from "../base/error.ts";
import { globPattern } from "../base/glob.ts";
import { hint } from "../base/suggest.ts";
import { parseBoolean } from "../systemd/unit/boolean.ts";
import { findOption, splitOptions } from "../systemd/unit/mount-options.ts";
import { isUnitName } from "../systemd/unit/name.ts";
import { parseOwnerMapping } from "./id-map.ts";
import { absolute, ItemKeys, matching, type Parse, refuseValue, timeSpanText } from "./item-keys.ts";
import type { Group } from "./key-file.ts";
import type { Signature } from "./signature.ts";
import { type Origin, type Problem, Problems, problemText } from "./text-file.ts";

/** What the [Media] sections of stc.conf say about one medium. */
export interface MediaPolicy {
  readonly owner?: string | undefined;
  /** [UID:]USER, as for --map-owner. */
  readonly mapOwner?: string | undefined;
  readonly options?: readonly string[] | undefined;
  readonly where?: string | undefined;
  readonly timeoutIdle?: string | undefined;
  readonly ignore?: boolean | undefined;
  readonly keyFile?: string | undefined;
  /** Unit names, in which %n and %N are not yet replaced. */
  readonly wants?: readonly string[] | undefined;
}

export interface MediaSection extends Origin {
  readonly name: string;
  readonly patterns: readonly (readonly ["label" | "uuid" | "type", RegExp])[];
  /** Only the keys that the section has. An empty value is there as undefined, and cancels an earlier one. */
  readonly policy: MediaPolicy;
  /** The users that it names, each with its key and line. */
  readonly users: readonly { readonly user: string; readonly key: string; readonly line: number }[];
  readonly mistake: Problem | undefined;
}

type Setters = { readonly [Field in keyof MediaPolicy]-?: readonly [key: string, Parse<MediaPolicy[Field]>] };

const MATCH_KEYS = { label: "MediaLabel", uuid: "MediaUUID", type: "MediaType" } as const;

const SETTERS: Setters = {
  owner: ["MediaOwner", matching(/^[^\s:-][^\s:]*$/, "a user")],
  mapOwner: ["MediaMapOwner", (text) => parseOwnerMapping(text) && text],
  options: ["MediaOptions", parseMediaOptions],
  where: ["MediaMountPath", (text) => matching(/^\/./, "a mount point")(resolve(absolute(text)))],
  timeoutIdle: ["MediaIdleTimeout", timeSpanText],
  ignore: ["MediaIgnore", parseBoolean],
  keyFile: ["MediaKeyFile", absolute],
  wants: ["MediaWants", (text) => text.split(/\s+/).map(parseWantedUnit)],
};

const KEYS = [...Object.values(MATCH_KEYS), ...Object.values(SETTERS).map(([key]) => key)];

export function isMediaGroup({ name }: Group): boolean {
  return /^Media(\s|$)/.test(name);
}

/**
 * Reads the [Media] sections of one file. `syntax` is what the reader of the file has found wrong with its lines.
 * Whatever may not mean what its author meant is a mistake here, also where it is only a warning in an item.
 */
export function parseMediaSections(
  groups: readonly Group[],
  syntax: readonly Problem[],
  problems: Problems,
): MediaSection[] {
  return groups.flatMap((group, index) => {
    // Under a mistyped heading, these keys would otherwise be dropped, and their limits with them.
    if (!isMediaGroup(group) && ![...group.entries.keys()].some((key) => /^Media/i.test(key))) return [];
    const end = groups[index + 1]?.line ?? Number.POSITIVE_INFINITY;
    const found = new Problems();
    const doubts = syntax.filter(({ line }) => line > group.line && line < end);
    const section = parseSection(group, found, doubts);
    // A file that was valid stays valid: outside a [Media] section, the reader of items warns of these keys.
    if (isMediaGroup(group)) problems.all.push(...found.all);
    return { ...section, mistake: found.all[0] ?? doubts[0] };
  });
}

/** Later sections override earlier ones, key by key. Throws if a section that may be meant for the medium has a mistake. */
export function policyFor(sections: readonly MediaSection[], signature: Signature): MediaPolicy {
  const matched = matchingSections(sections, signature);
  const mistake = matched.map((section) => section.mistake).find(Boolean);
  if (mistake) throw new StcError("invalid-config", problemText(mistake), { remedy: "Correct it: see stc verify." });
  return Object.assign({}, ...matched.map(({ policy }) => policy));
}

/** The user to whom the policy gives a medium, if it names one. */
export function userOfPolicy({ owner, mapOwner }: MediaPolicy): string | undefined {
  return mapOwner === undefined ? owner : parseOwnerMapping(mapOwner).user;
}

export function matchingSections(sections: readonly MediaSection[], signature: Signature): MediaSection[] {
  return sections.filter(({ patterns }) => patterns.every(([field, pattern]) => pattern.test(signature[field] ?? "")));
}

/** Anyone can make a medium, so its setuid programs and device nodes never work, whatever the options say. */
export function confined(options: readonly string[]): string[] {
  return [...options.filter((option) => !/^(no)?(suid|dev)$/.test(option)), "nosuid", "nodev"];
}

/** %n is the name of the medium's mount unit, and %N the same without its suffix. */
export function wantedUnit(template: string, mountUnit: string): string {
  return template.replace(/%[nN]/g, (specifier) =>
    specifier === "%n" ? mountUnit : mountUnit.replace(/\.mount$/, ""),
  );
}

function parseSection(group: Group, problems: Problems, doubts: readonly Problem[]): Omit<MediaSection, "mistake"> {
  const { file, line, name, entries } = group;
  if (!/^Media\s+\w+$/.test(name))
    problems.error(group, `[${name}] must be [Media NAME], with a name of letters, digits and _`);
  for (const [key, entry] of entries) {
    if (!KEYS.includes(key)) problems.error(entry, `a Media section has no key ${key}${hint(key, KEYS)}`);
  }
  // A pattern that is in doubt is left out, so that the mistake holds back every medium that may have been meant.
  const patterns = (["label", "uuid", "type"] as const).flatMap((field) => {
    const entry = entries.get(MATCH_KEYS[field]);
    if (!entry || doubts.some((doubt) => doubt.line === entry.line)) return [];
    const pattern = problems.check(entry, () => globPattern(entry.value), `bad ${MATCH_KEYS[field]}=: `);
    return pattern ? [[field, field === "uuid" ? new RegExp(pattern, "isu") : pattern] as const] : [];
  });
  const keys = new ItemKeys(group, problems);
  const given = Object.entries(SETTERS).filter(([, [key]]) => entries.has(key));
  const policy = Object.fromEntries(given.map(([field, [key, parse]]) => [field, keys.get<unknown>(key, parse)]));
  const { owner, mapOwner }: MediaPolicy = policy;
  const users = Object.entries({ MediaOwner: owner, MediaMapOwner: userOfPolicy({ mapOwner }) }).flatMap(
    ([key, user]) => (user === undefined ? [] : { user, key, line: entries.get(key)?.line ?? line }),
  );
  return { file, line, name, patterns, policy, users };
}

function parseMediaOptions(text: string): string[] {
  const options = splitOptions(text);
  const spaced = options.find((option) => /^[^"]*\s/.test(option));
  if (spaced) refuseValue(`"${spaced}" has a space: options are parted by commas`);
  const other = findOption(options, "remount", "move", "bind", "rbind", "offset");
  return other ? refuseValue(`${other} is not for mounting a medium`) : options;
}

function parseWantedUnit(text: string): string {
  return isUnitName(wantedUnit(text, "x.mount")) && !text.includes("@.")
    ? text
    : refuseValue(`"${text}" is not a unit`);
}
