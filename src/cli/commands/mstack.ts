import { listMstackEntries, mountMstackAsHelper, mountMstackTree } from "../../operations/images/mstack.ts";
import type { MstackEntry } from "../../operations/types.ts";
import { splitOptions } from "../../systemd/unit/mount-options.ts";
import { call } from "../call.ts";
import { command } from "../command.ts";
import { type CommonSettings, store, turnOn } from "../common-flags.ts";
import { type Flag, parseFlags } from "../flags.ts";
import type { Program } from "../main.ts";
import type { Column } from "../output/table.ts";
import { printJson, printTable } from "../print.ts";
import { expectWords, mountOrUnmount, TREE_FLAGS, type TreeSettings } from "./image-flags.ts";

const COLUMNS = (["type", "name", "image", "what", "where", "sort"] as const).map(
  (key): Column<MstackEntry> => ({ title: key.toUpperCase(), cell: (entry) => entry[key] }),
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
    if (settings.action) return mountOrUnmount(settings, words, terminal, mountMstackTree);
    expectWords(words, 1, 1, "a mount stack");
    const entries = await call(settings, terminal, listMstackEntries, words[0] ?? "");
    if (!printJson(() => entries, settings, terminal)) await printTable(entries, COLUMNS, settings, terminal);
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
  await call(settings, terminal, mountMstackAsHelper, what, where, settings.options ?? []);
  return true;
};
