import { resolve } from "node:path";
import { inContext, StcError } from "../../error.ts";
import { mountStack, mountStackDirectly } from "../../operations/images/mstack.ts";
import type { Column } from "../../output/table.ts";
import { realPath } from "../../probe/files.ts";
import { readMountStack, type StackEntry } from "../../probe/mstack.ts";
import { isUserspaceOption, splitOptions } from "../../unit/mount-options.ts";
import { command } from "../command.ts";
import { type CommonSettings, store, turnOn } from "../common-flags.ts";
import { type Flag, parseFlags } from "../flags.ts";
import type { Program } from "../main.ts";
import { printJson, printTable } from "../print.ts";
import { withSession } from "../session.ts";
import { expectWords, mountOrUnmount, TREE_FLAGS, type TreeSettings } from "./image-flags.ts";

const COLUMNS = (["type", "name", "image", "what", "where", "sort"] as const).map(
  (key): Column<StackEntry> => ({ title: key.toUpperCase(), cell: (entry) => entry[key] }),
);

export const mstack = command<TreeSettings>({
  usage: "STACK [PATH]",
  summary: "Look into, mount or unmount a .mstack directory",
  details: `
    stc mstack STACK
    stc mstack --mount STACK PATH
    stc mstack --umount PATH`,
  words: [1, 2],
  flags: TREE_FLAGS,
  run: async (settings, words, terminal) => {
    if (settings.action) {
      return withSession(settings, terminal, (session) =>
        mountOrUnmount(session, settings, words, terminal, (scaffold, what, place) =>
          mountStack(scaffold, readMountStack(what), { ...place, keyFile: settings.keyFile }, settings),
        ),
      );
    }
    expectWords(words, 1, 1, "a mount stack");
    try {
      const { entries } = readMountStack(words[0] ?? "");
      if (!printJson(() => entries, settings, terminal)) await printTable(entries, COLUMNS, settings, terminal);
    } catch (error) {
      throw inContext(`cannot read ${words[0]}`, error);
    }
    return true;
  },
});

interface HelperSettings extends CommonSettings {
  options?: string[];
}

/** What mount(8) passes to a helper. */
const HELPER_FLAGS: readonly Flag<HelperSettings>[] = [
  { short: "o", value: "OPTIONS", apply: store("options", splitOptions) },
  { short: "f", apply: turnOn("dryRun") },
  ...["s", "n", "v"].map((short) => ({ short, apply: () => {} })),
  { short: "t", value: "TYPE", apply: () => {} },
];

/** mount.mstack */
export const mountHelper: Program = async (argv, terminal) => {
  const settings: HelperSettings = { noAskPassword: true };
  const { words } = parseFlags(argv, HELPER_FLAGS, settings);
  expectWords(words, 2, 2, "a mount stack and a directory");
  const [what = "", where = ""] = words;
  try {
    const [stack, target] = [readMountStack(what), realPath(resolve(where))];
    if (target === undefined) throw new StcError("there is no such directory");
    const options = (settings.options ?? []).filter((option) => option !== "rw" && !isUserspaceOption(option));
    if (!settings.dryRun)
      await withSession(settings, terminal, (session) => mountStackDirectly(session, stack, target, options));
  } catch (error) {
    throw inContext(`cannot mount ${what} at ${where}`, error);
  }
  return true;
};
