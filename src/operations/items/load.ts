import { ItemGraph } from "../../config/item-graph.ts";
import type { Item } from "../../config/items.ts";
import { parseConfig, readConfigFiles } from "../../config/stc-conf.ts";
import { Problems } from "../../config/text-file.ts";
import { StcError } from "../../error.ts";
import { didYouMean } from "../../suggest.ts";
import { readCrypttab } from "../layers/crypttab.ts";
import type { Session } from "../session.ts";

export function loadItems({ report }: Session, config: string | undefined): ItemGraph {
  const problems = new Problems();
  const graph = parseConfig(readConfigFiles(config, report.warn), problems);
  problems.settle(report.warn);
  return graph;
}

/** The items with these names. A name that stc.conf does not have may be a line of crypttab, which joins the graph. */
export function selectItems(session: Session, graph: ItemGraph, names: readonly string[]): [ItemGraph, Item[]] {
  const all = new Map(graph.byId);
  const items = [...new Set(names)].map((id): Item => {
    const known = all.get(id);
    if (known) return known;
    const entries = readCrypttab(session);
    const entry = entries.find(({ name }) => name === id);
    if (!entry) {
      const known = [...all.keys(), ...entries.map(({ name }) => name)];
      throw new StcError(`neither stc.conf nor crypttab has ${id}`, {
        remedy: didYouMean(id, known) ?? "stc list shows the items.",
      });
    }
    const { file, line } = entry;
    const item: Item = {
      type: "crypttab",
      entry,
      id,
      file,
      line,
      comment: undefined,
      depends: [],
      dependsLine: line,
      auto: false,
    };
    all.set(id, item);
    return item;
  });
  return [all.size === graph.byId.size ? graph : new ItemGraph(all, new Problems()), items];
}
