import type { ItemGraph } from "../../config/item-graph.ts";
import type { Item } from "../../config/items.ts";
import { reconcile } from "../../operations/items/auto.ts";
import { loadItems, selectItems } from "../../operations/items/load.ts";
import { itemSource } from "../../operations/items/outcome.ts";
import { startItems } from "../../operations/items/start.ts";
import { stopItems } from "../../operations/items/stop.ts";
import { type Survey, surveyItems } from "../../operations/items/survey.ts";
import type { Column } from "../../output/table.ts";
import { treeRows } from "../../output/tree.ts";
import { ANY, command } from "../command.ts";
import { type CommonSettings, LAYER_FLAGS, SCOPE_FLAGS, store, TABLE_FLAGS } from "../common-flags.ts";
import type { Flag } from "../flags.ts";
import { printJson, printTable } from "../print.ts";
import { reportOutcomes } from "../report.ts";
import { withSession } from "../session.ts";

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

export const start = command<ItemSettings>({
  usage: "ITEM...",
  summary: "Start items of stc.conf or crypttab, after their dependencies",
  words: [1, ANY],
  flags: [CONFIG_FLAG, ...LAYER_FLAGS, ...SCOPE_FLAGS],
  run: (settings, names, terminal) =>
    withSession(settings, terminal, async (session) => {
      const [graph, items] = selectItems(session, loadItems(session, settings.config), names);
      const { keyFile, degraded } = settings;
      return reportOutcomes(await startItems(session, graph, items, { keyFile, degraded }), settings, terminal);
    }),
});

export const stop = command<ItemSettings>({
  usage: "ITEM...",
  summary: "Stop items, what depends on them, and what only they need",
  words: [1, ANY],
  flags: [CONFIG_FLAG, ...SCOPE_FLAGS],
  run: (settings, names, terminal) =>
    withSession(settings, terminal, async (session) => {
      const [graph, items] = selectItems(session, loadItems(session, settings.config), names);
      return reportOutcomes(await stopItems(session, graph, items), settings, terminal);
    }),
});

export const stcd = command<ItemSettings>({
  usage: "",
  summary: "Start the Auto=true items whose devices are in place, clean up defunct ones, and exit",
  words: [0, 0],
  flags: [CONFIG_FLAG],
  run: (settings, _words, terminal) =>
    withSession({ ...settings, noAskPassword: true }, terminal, async (session) =>
      reportOutcomes(await reconcile(session, loadItems(session, settings.config)), settings, terminal),
    ),
});

export const list = command<ItemSettings>({
  usage: "[ITEM...]",
  summary: "Show the items as a tree, with their state",
  words: [0, ANY],
  flags: [CONFIG_FLAG, ...TABLE_FLAGS, ...SCOPE_FLAGS],
  run: (settings, names, terminal) =>
    withSession(settings, terminal, async (session) => {
      const [graph, named] = selectItems(session, loadItems(session, settings.config), names);
      const roots =
        names.length > 0 ? named : [...graph.byId.values()].filter((item) => graph.dependents(item).length === 0);
      const items = graph.closure(roots, "dependencies");
      const survey = await surveyItems(session, graph, items);
      if (printJson(() => items.map((item) => toJson(item, graph, survey)), settings, terminal)) return true;
      await printTable(
        treeRows(roots, (item) => graph.dependencies(item)),
        columns(survey),
        settings,
        terminal,
      );
      return true;
    }),
});

function columns(survey: Survey): Column<{ prefix: string; node: Item }>[] {
  const state = (item: Item): string => {
    const { state, note } = survey.get(item) ?? {};
    return `${state === "waiting" ? "waiting for devices" : state}${note ? ` (${note})` : ""}`;
  };
  return [
    { title: "ITEM", cell: ({ prefix, node }) => prefix + node.id },
    { title: "TYPE", cell: ({ node }) => node.type, dropOrder: 4 },
    { title: "STATE", cell: ({ node }) => state(node) },
    { title: "AUTO", cell: ({ node }) => (node.auto ? "yes" : undefined), dropOrder: 2 },
    { title: "WHERE", cell: ({ node }) => whereOf(node, survey), dropOrder: 3 },
    { title: "COMMENT", cell: ({ node }) => node.comment, dropOrder: 1 },
  ];
}

function whereOf(item: Item, survey: Survey): string | undefined {
  return item.type === "Filesystem" ? item.where : survey.get(item)?.device?.path;
}

function toJson(item: Item, graph: ItemGraph, survey: Survey): object {
  const { id, type, auto, comment, file, line } = item;
  const { state, note } = survey.get(item) ?? {};
  const depends = graph.dependencies(item).map((lower) => lower.id);
  return {
    item: id,
    type,
    state,
    note,
    what: itemSource(item),
    where: whereOf(item, survey),
    auto,
    depends,
    comment,
    file,
    line,
  };
}
