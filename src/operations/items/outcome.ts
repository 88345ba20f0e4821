import type { Item } from "../../config/items.ts";
import type { Outcome } from "../outcome.ts";

/** What an item is made from, in the words of its file. */
export function itemSource(item: Item): string {
  if (item.type === "Filesystem") return item.what;
  if (item.type === "Luks") return `UUID=${item.uuid}`;
  if (item.type === "Raid") return item.name ?? `UUID=${item.uuid}`;
  return item.type === "LVMVolume" ? `${item.group}/${item.name}` : item.entry.device;
}

export function itemOutcome(item: Item, state: Outcome["state"], changed: boolean): Outcome {
  const [where, type] = item.type === "Filesystem" ? [item.where, item.fsType] : [undefined, item.type];
  return { item: item.id, what: itemSource(item), where, type, units: [], changed, state };
}
