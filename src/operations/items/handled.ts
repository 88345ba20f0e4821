import type { ItemGraph } from "../../config/item-graph.ts";
import type { Item } from "../../config/items.ts";
import { isLive } from "../../manager/manager.ts";
import { handledName, handledUnit } from "../../plan/hold.ts";
import { bottomDevices } from "../../probe/mapping.ts";
import { pathUnitName } from "../../unit/name.ts";
import type { Session } from "../session.ts";
import { submit } from "../submit.ts";
import type { Survey } from "./survey.ts";

/**
 * Notes that this arrival of an item's devices has been dealt with, so that stcd leaves the item alone until they come
 * again: whether it was stopped since, or failed to start. Gives false if that was noted before.
 */
export async function markHandled(session: Session, graph: ItemGraph, item: Item, survey: Survey): Promise<boolean> {
  const { manager } = session;
  if (survey.get(item)?.state === "waiting") return false;
  const lower = graph.closure([item], "dependencies").flatMap((one) => survey.get(one)?.lower ?? []);
  const nodes = bottomDevices(lower).map(({ node }) => node);
  const [mark, ...devices] = await manager.listUnitsByNames([
    handledName(item.id),
    ...nodes.map((node) => pathUnitName(node, "device")),
  ]);
  if (mark && isLive(mark)) return false;
  const known = nodes.filter((_node, index) => devices[index]?.active === "active");
  return session.dryRun || submit({ ...session, block: true }, [handledUnit(item.id, known)]);
}
