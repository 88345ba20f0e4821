import type { ItemGraph } from "../../config/item-graph.ts";
import type { Item } from "../../config/items.ts";
import { StcError } from "../../error.ts";
import { failure, type Outcome } from "../outcome.ts";
import type { Session } from "../session.ts";
import { markHandled } from "./handled.ts";
import { itemOutcome } from "./outcome.ts";
import { startItems } from "./start.ts";
import { stopItems } from "./stop.ts";
import { type Survey, surveyItems } from "./survey.ts";

/** One pass of stcd: cleans up the Auto=true items that are defunct, and starts those whose devices have arrived. */
export async function reconcile(session: Session, graph: ItemGraph): Promise<Outcome[]> {
  const automatic = graph.ordered.filter(({ auto }) => auto);
  const items = graph.closure(automatic, "dependencies");
  const outcomes: Outcome[] = [];
  let survey = await surveyItems(session, graph, items);
  // One item's failure must not hold up the others.
  const attempt = async (item: Item, work: () => Promise<Outcome[]>): Promise<void> => {
    try {
      outcomes.push(...(await work()).filter(({ changed, error }) => changed || error));
    } catch (error) {
      if (!(error instanceof StcError)) throw error;
      outcomes.push(failure(error, itemOutcome(item, "failed", false)));
    }
    survey = await surveyItems(session, graph, items);
  };

  for (const item of items) {
    if (survey.get(item)?.state === "defunct") await attempt(item, () => stopItems(session, graph, [item], true));
  }
  for (const item of automatic) {
    const isNew = isInPlace(graph, item, survey) && (await markHandled(session, graph, item, survey));
    if (isNew && !survey.get(item)?.up) await attempt(item, () => startItems(session, graph, [item], {}));
  }
  return outcomes;
}

/** mdadm's own timer starts an array that lacks a disk after half a minute, which does not put that disk in place. */
function isInPlace(graph: ItemGraph, item: Item, survey: Survey): boolean {
  const state = survey.get(item)?.state;
  if (state !== "stopped") return state === "running";
  return graph.closure([item], "dependencies").every((one) => survey.get(one)?.note !== "degraded");
}
