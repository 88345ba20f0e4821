import { hidePassphrases, readConfigFiles } from "../../formats/stc-conf.ts";
import type { Context } from "../../jobs/context.ts";
import type { ItemResult } from "../results.ts";
import { ITEM_TYPES, selectItems } from "./load.ts";
import { itemSource } from "./outcome.ts";
import { readItemStates } from "./states.ts";

export interface ItemListing {
  /** Each after those that it depends on. */
  readonly items: readonly ItemResult[];
  /** The names of the items that were asked for, or else of those that no other depends on. */
  readonly roots: readonly string[];
}

export async function listItems(
  context: Context,
  names: readonly string[],
  config: string | undefined,
): Promise<ItemListing> {
  const [graph, requested] = selectItems(context, config, names);
  const roots =
    names.length > 0 ? requested : [...graph.byId.values()].filter((item) => graph.dependents(item).length === 0);
  const states = await readItemStates(context, graph, graph.closure(roots, "dependencies"));
  const items = [...states].map(([item, { state, note = null, device }]): ItemResult => {
    const { id, type, auto, comment = null, file, line } = item;
    const where = item.layer ? (device?.path ?? null) : item.where;
    const depends = graph.dependencies(item).map((lower) => lower.id);
    return { item: id, type, state, note, what: itemSource(item), where, auto, depends, comment, file, line };
  });
  return { items, roots: roots.map(({ id }) => id) };
}

/** The files of stc.conf in the order read, without their passphrases. */
export async function readConfigTexts(
  { report }: Context,
  config: string | undefined,
): Promise<{ path: string; text: string }[]> {
  const secretKeys = ITEM_TYPES.flatMap(({ secretKey }) => secretKey ?? []);
  return readConfigFiles(config, report.warn).map(({ path, text }) => ({
    path,
    text: hidePassphrases(text, secretKeys),
  }));
}
