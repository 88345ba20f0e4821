import type { Verb } from "../../api/client.ts";
import { StcError } from "../../base/error.ts";
import { type Filter, type Policy, parseFilter, parsePolicy } from "../../formats/image/policy.ts";
import { type TreeOptions, unmountTree } from "../../operations/images/trees.ts";
import type { Outcome } from "../../operations/types.ts";
import { call } from "../call.ts";
import { type CommonSettings, KEY_FLAG, SCOPE_FLAGS, store, TABLE_FLAGS, turnOn } from "../common-flags.ts";
import type { Flag } from "../flags.ts";
import type { Terminal } from "../output/terminal.ts";
import { reportOutcomes } from "../report.ts";

/** What stc dissect and stc mstack have in common. */
export interface TreeSettings extends CommonSettings {
  action?: "mount" | "umount" | "copy-from" | "copy-to";
  mkdir?: boolean;
  rmdir?: boolean;
  readOnly?: boolean;
  keyFile?: string | undefined;
  policy?: Policy;
  filter?: Filter;
}

export function act(action: NonNullable<TreeSettings["action"]>, more: TreeSettings = {}): Flag<TreeSettings>["apply"] {
  return (settings) => {
    if ((settings.action ?? action) !== action)
      throw new StcError("invalid-argument", `it excludes --${settings.action}`);
    Object.assign(settings, { action }, more);
  };
}

export const TREE_FLAGS: readonly Flag<TreeSettings>[] = [
  { long: "mount", short: "m", help: "Mount it at PATH", apply: act("mount") },
  { short: "M", help: "The same as --mount --mkdir", apply: act("mount", { mkdir: true }) },
  { long: "umount", short: "u", help: "Unmount all that is at and below PATH", apply: act("umount") },
  { short: "U", help: "The same as --umount --rmdir", apply: act("umount", { rmdir: true }) },
  { long: "mkdir", help: "Make PATH if it is missing", apply: turnOn("mkdir") },
  { long: "rmdir", help: "Remove PATH after unmounting", apply: turnOn("rmdir") },
  { long: "read-only", short: "r", help: "Change nothing in it", apply: turnOn("readOnly") },
  {
    long: "image-policy",
    value: "POLICY",
    help: "Which partitions may be used, and how",
    apply: store("policy", parsePolicy),
  },
  { long: "image-filter", value: "FILTER", help: "Which partition labels count", apply: store("filter", parseFilter) },
  KEY_FLAG,
  ...TABLE_FLAGS,
  ...SCOPE_FLAGS,
];

export function expectWords(words: readonly string[], least: number, most: number, names: string): void {
  if (words.length < least || words.length > most)
    throw new StcError("invalid-argument", `expected ${names}, and got ${words.length} arguments`);
}

/** Runs --mount, with the verb `mountVerb`, or --umount. */
export async function mountOrUnmount(
  settings: TreeSettings,
  words: readonly string[],
  terminal: Terminal,
  mountVerb: Verb<[what: string, where: string, options: TreeOptions], Outcome>,
): Promise<boolean> {
  const mounting = settings.action === "mount";
  expectWords(words, mounting ? 2 : 1, mounting ? 2 : 1, mounting ? "an image and a path" : "a path");
  const [what = "", where = what] = words;
  const result = mounting
    ? await call(settings, terminal, mountVerb, what, where, settings)
    : await call(settings, terminal, unmountTree, where, settings.rmdir ?? false);
  return reportOutcomes(result, settings, terminal);
}
