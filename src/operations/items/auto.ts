import { StcError } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import { failure, type Outcome } from "../../mounts/outcome.ts";
import { markHandled } from "./handled.ts";
import { type Item, type ItemGraph, loadItems } from "./load.ts";
import { itemOutcome } from "./outcome.ts";
import { startItems } from "./start.ts";
import { type ItemStates, readItemStates } from "./states.ts";
import { stopItems } from "./stop.ts";

/** One pass of stcd: cleans up the Auto=true items that are defunct, and starts those whose devices have arrived. */
export async function reconcile(context: Context, config: string | undefined): Promise<Outcome[]> {
  const graph = loadItems(context, config);
  const automatic = graph.ordered.filter(({ auto }) => auto);
  const items = graph.closure(automatic, "dependencies");
  const outcomes: Outcome[] = [];
  let states = await readItemStates(context, graph, items);
  // One item's failure must not hold up the others.
  const attempt = async (item: Item, work: () => Promise<Outcome[]>): Promise<void> => {
    try {
      outcomes.push(...(await work()).filter(({ changed, error }) => changed || error));
    } catch (error) {
      if (!(error instanceof StcError)) throw error;
      outcomes.push(failure(error, itemOutcome(item, "failed", false)));
    }
    states = await readItemStates(context, graph, items);
  };

  for (const item of items) {
    if (states.get(item)?.state === "defunct")
      await attempt(item, () => stopItems(context, graph, [item], { lazy: true }));
  }
  for (const item of automatic) {
    const isNew = isInPlace(graph, item, states) && (await markHandled(context, graph, item, states));
    if (isNew && !states.get(item)?.up) await attempt(item, () => startItems(context, graph, [item], {}));
  }
  return outcomes;
}

/** mdadm's own timer starts an array that lacks a disk after half a minute, which does not put that disk in place. */
function isInPlace(graph: ItemGraph, item: Item, states: ItemStates): boolean {
  const state = states.get(item)?.state;
  if (state !== "stopped") return state === "running";
  return graph.closure([item], "dependencies").every((one) => !states.get(one)?.isDegraded);
}
