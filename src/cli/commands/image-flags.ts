import { rmdirSync } from "node:fs";
import { inContext, StcError } from "../../error.ts";
import { type Filter, type Policy, parseFilter, parsePolicy } from "../../image/policy.ts";
import { Scaffold } from "../../operations/layers/scaffold.ts";
import type { Outcome } from "../../operations/outcome.ts";
import { look, type Session } from "../../operations/session.ts";
import { unmount } from "../../operations/unmount.ts";
import type { Terminal } from "../../output/terminal.ts";
import { statPath } from "../../probe/files.ts";
import { refuseRoot, resolveNamedPath } from "../../probe/resolve-path.ts";
import { type CommonSettings, KEY_FLAG, SCOPE_FLAGS, store, TABLE_FLAGS, turnOn } from "../common-flags.ts";
import type { Flag } from "../flags.ts";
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
    if ((settings.action ?? action) !== action) throw new StcError(`it excludes --${settings.action}`);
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
    throw new StcError(`expected ${names}, and got ${words.length} arguments`);
}

/** Runs --mount or --umount. `build` gets the source, the resolved mount point and the mount options. */
export async function mountOrUnmount(
  session: Session,
  settings: TreeSettings,
  words: readonly string[],
  terminal: Terminal,
  build: (scaffold: Scaffold, what: string, place: { where: string; options: string[] }) => Promise<Outcome>,
): Promise<boolean> {
  const mounting = settings.action === "mount";
  expectWords(words, mounting ? 2 : 1, mounting ? 2 : 1, mounting ? "an image and a path" : "a path");
  const [what = "", given = what] = words;
  const { table } = look(session);
  const where = await resolveNamedPath(given, table);
  if (mounting) await resolveNamedPath(what, table, true);
  if (!mounting) {
    const success = reportOutcomes(await unmount(session, [given], { recursive: true }), settings, terminal);
    try {
      if (success && settings.rmdir && !session.dryRun && statPath(where)?.isDirectory()) rmdirSync(where);
    } catch (error) {
      throw inContext(`cannot remove ${where}`, error);
    }
    return success;
  }
  try {
    refuseRoot(where);
    if (!settings.mkdir && !table.has(where) && !statPath(where))
      throw new StcError("there is no such directory", { remedy: "Add --mkdir." });
    const place = { where, options: settings.readOnly ? ["ro"] : [] };
    return reportOutcomes(
      await Scaffold.around(session, (scaffold) => build(scaffold, what, place)),
      settings,
      terminal,
    );
  } catch (error) {
    throw inContext(`cannot mount ${what} at ${given}`, error);
  }
}
