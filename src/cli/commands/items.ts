import { reconcile } from "../../operations/items/auto.ts";
import { listItems } from "../../operations/items/list.ts";
import { restartNamed } from "../../operations/items/restart.ts";
import { queueStart, startNamed } from "../../operations/items/start.ts";
import { stopNamed } from "../../operations/items/stop.ts";
import type { ItemResult } from "../../operations/results.ts";
import { call } from "../call.ts";
import { ANY, command } from "../command.ts";
import { type CommonSettings, LAYER_FLAGS, NO_BLOCK_FLAG, SCOPE_FLAGS, store, TABLE_FLAGS } from "../common-flags.ts";
import type { Flag } from "../flags.ts";
import type { Column } from "../output/table.ts";
import { type TreeRow, treeRows } from "../output/tree.ts";
import { printJson, printTable } from "../print.ts";
import { reportOutcomes } from "../report.ts";

export interface ItemSettings extends CommonSettings {
  config?: string;
  fstab?: string;
  crypttab?: string;
  keyFile?: string;
  degraded?: boolean;
}

export const CONFIG_FLAG: Flag<ItemSettings> = {
  long: "config",
  value: "PATH",
  help: "Read this file in place of /etc/stc.conf and stc.conf.d",
  apply: store("config"),
};

const COLUMNS: readonly Column<TreeRow<ItemResult>>[] = [
  { title: "ITEM", cell: ({ prefix, node }) => prefix + node.item },
  { title: "TYPE", cell: ({ node }) => node.type, dropOrder: 4 },
  {
    title: "STATE",
    cell: ({ node: { state, note } }) =>
      `${state === "waiting" ? "waiting for devices" : state}${note ? ` (${note})` : ""}`,
  },
  { title: "AUTO", cell: ({ node }) => (node.auto ? "yes" : undefined), dropOrder: 2 },
  { title: "WHERE", cell: ({ node }) => node.where, dropOrder: 3 },
  { title: "COMMENT", cell: ({ node }) => node.comment, dropOrder: 1 },
];

export const start = command<ItemSettings>({
  usage: "ITEM...",
  summary: "Start items of stc.conf or crypttab, after their dependencies",
  words: [1, ANY],
  flags: [CONFIG_FLAG, ...LAYER_FLAGS, ...SCOPE_FLAGS, { ...NO_BLOCK_FLAG, release: 2 }],
  run: async (settings, names, terminal) => {
    const { config, keyFile, degraded, noBlock } = settings;
    const outcomes = noBlock
      ? await call(settings, terminal, queueStart, names, config, { keyFile, degraded }, process.argv.slice(0, 2))
      : await call(settings, terminal, startNamed, names, config, { keyFile, degraded });
    return reportOutcomes(outcomes, settings, terminal);
  },
});

export const restart = command<ItemSettings>({
  usage: "ITEM|WHERE|WHAT...",
  summary: "Stop items or mounts, and start them again with what depends on them",
  words: [1, ANY],
  flags: [CONFIG_FLAG, ...LAYER_FLAGS, ...SCOPE_FLAGS],
  run: async (settings, names, terminal) => {
    const { config, keyFile, degraded } = settings;
    return reportOutcomes(
      await call(settings, terminal, restartNamed, names, config, { keyFile, degraded }),
      settings,
      terminal,
    );
  },
});

export const stop = command<ItemSettings>({
  usage: "ITEM...",
  summary: "Stop items, what depends on them, and what only they need",
  words: [1, ANY],
  flags: [CONFIG_FLAG, ...SCOPE_FLAGS],
  run: async (settings, names, terminal) =>
    reportOutcomes(await call(settings, terminal, stopNamed, names, settings.config), settings, terminal),
});

export const stcd = command<ItemSettings>({
  usage: "",
  summary: "Start the Auto=true items whose devices are in place, clean up defunct ones, and exit",
  words: [0, 0],
  flags: [CONFIG_FLAG],
  run: async (settings, _words, terminal) =>
    reportOutcomes(
      await call({ ...settings, noAskPassword: true }, terminal, reconcile, settings.config),
      settings,
      terminal,
    ),
});

export const list = command<ItemSettings>({
  usage: "[ITEM...]",
  summary: "Show the items as a tree, with their state",
  words: [0, ANY],
  flags: [CONFIG_FLAG, ...TABLE_FLAGS, ...SCOPE_FLAGS],
  run: async (settings, names, terminal) => {
    const { items, roots } = await call(settings, terminal, listItems, names, settings.config);
    if (printJson(() => items, settings, terminal)) return true;
    if (items.length === 0 && !settings.quiet)
      terminal.notice(
        "stc.conf has no items: stc-mount --list shows the disks, and stc-mount --list DISK what is on one",
      );
    const byName = new Map(items.map((item) => [item.item, item]));
    const itemsNamed = (all: readonly string[]): ItemResult[] => all.flatMap((name) => byName.get(name) ?? []);
    await printTable(
      treeRows(itemsNamed(roots), ({ depends }) => itemsNamed(depends)),
      COLUMNS,
      settings,
      terminal,
    );
    return true;
  },
});
