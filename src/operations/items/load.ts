import { StcError } from "../../base/error.ts";
import { isPattern } from "../../base/glob.ts";
import { didYouMean } from "../../base/suggest.ts";
import { DependencyGraph } from "../../formats/item-graph.ts";
import type { ConfigItem } from "../../formats/items.ts";
import { parseConfig, readConfigFiles } from "../../formats/stc-conf.ts";
import { Problems } from "../../formats/text-file.ts";
import type { Context } from "../../jobs/context.ts";
import type { LayerItem } from "../../layers/item.ts";
import { LAYER_TABLES, LAYERS } from "../../layers/list.ts";
import { expandAmong } from "../inspect/patterns.ts";

export type Item = ConfigItem<LayerItem>;
export type ItemGraph = DependencyGraph<Item>;

export const ITEM_TYPES = LAYERS.flatMap(({ item }) => item ?? []);

export function loadItems({ report }: Context, config: string | undefined): ItemGraph {
  const problems = new Problems();
  const graph = parseConfig(readConfigFiles(config, report.warn), ITEM_TYPES, problems);
  problems.settle(report.warn);
  return graph;
}

/** The items with these names. A name that stc.conf does not have may be a line of a table such as crypttab. */
export function selectItems(
  context: Context,
  config: string | undefined,
  names: readonly string[],
): [ItemGraph, Item[]] {
  const graph = loadItems(context, config);
  const all = new Map(graph.byId);
  const tables = LAYER_TABLES;
  const listed = names.some(isPattern) ? tables.flatMap((table) => table.items(context).map(({ id }) => id)) : [];
  const items = [...new Set(expandAmong(names, [...all.keys(), ...listed]))].map((id): Item => {
    const known = all.get(id);
    if (known) return known;
    const lines = tables.flatMap((table) => table.items(context).map((line) => ({ ...line, type: table.name })));
    const found = lines.find((line) => line.id === id);
    if (!found) {
      throw new StcError(
        "not-found",
        `neither stc.conf nor ${tables.map(({ name }) => name).join(" nor ")} has ${id}`,
        {
          remedy: didYouMean(id, [...all.keys(), ...lines.map((line) => line.id)]) ?? "stc list shows the items.",
        },
      );
    }
    const { type, item: layer, file, line } = found;
    const item = { type, layer, id, file, line, comment: undefined, depends: [], dependsLine: line, auto: false };
    all.set(id, item);
    return item;
  });
  return [all.size === graph.byId.size ? graph : new DependencyGraph(all, new Problems()), items];
}
