import type { Outcome } from "../../mounts/outcome.ts";
import type { Item } from "./load.ts";

/** What an item is made from, in the words of its file. */
export function itemSource(item: Item): string {
  return item.layer ? item.layer.source : item.what;
}

export function itemOutcome(item: Item, state: Outcome["state"], changed: boolean): Outcome {
  const [where, type] = item.layer ? [undefined, item.type] : [item.where, item.fsType];
  return { item: item.id, what: itemSource(item), where, type, units: [], changed, state };
}
