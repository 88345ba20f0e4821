import type { Context } from "../../jobs/context.ts";
import { submit } from "../../jobs/submit.ts";
import { bottomDevices } from "../../probe/related-devices.ts";
import { handledName, handledUnit } from "../../stack/hold-units.ts";
import { isLive } from "../../systemd/bus/manager.ts";
import { pathUnitName } from "../../systemd/unit/name.ts";
import type { Item, ItemGraph } from "./load.ts";
import type { ItemStates } from "./states.ts";

/**
 * Notes that this arrival of an item's devices has been dealt with, so that stcd leaves the item alone until they come
 * again: whether it was stopped since, or failed to start. Gives false if that was noted before.
 */
export async function markHandled(
  context: Context,
  graph: ItemGraph,
  item: Item,
  states: ItemStates,
): Promise<boolean> {
  const { manager } = context;
  if (states.get(item)?.state === "waiting") return false;
  const lower = graph.closure([item], "dependencies").flatMap((one) => states.get(one)?.lower ?? []);
  const nodes = bottomDevices(lower).map(({ node }) => node);
  const [mark, ...devices] = await manager.listUnitsByNames([
    handledName(item.id),
    ...nodes.map((node) => pathUnitName(node, "device")),
  ]);
  if (mark && isLive(mark)) return false;
  const known = nodes.filter((_node, index) => devices[index]?.active === "active");
  return context.dryRun || submit({ ...context, block: true }, [handledUnit(item.id, known)]);
}
