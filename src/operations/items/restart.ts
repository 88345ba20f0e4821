import type { Context } from "../../jobs/context.ts";
import type { StartOptions } from "../../layers/item.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { selectItems } from "./load.ts";
import { startItems } from "./start.ts";
import { stopItems } from "./stop.ts";

/** Stops items, and starts them again with all that had to stop with them. */
export async function restartNamed(
  context: Context,
  names: readonly string[],
  config: string | undefined,
  options: StartOptions,
): Promise<Outcome[]> {
  const [graph, requested] = selectItems(context, config, names);
  const stopped = await stopItems(context, graph, requested);
  if (context.dryRun || stopped.some(({ error }) => error)) return stopped;
  const dependents = graph
    .closure(requested, "dependents")
    .filter(({ id }) => stopped.some(({ item, changed }) => item === id && changed));
  // A layer that is named is kept running by itself, so only the uppermost of those that went along are named.
  const uppermost = dependents.filter(
    (item) => !item.layer || !graph.dependents(item).some((upper) => dependents.includes(upper)),
  );
  return [
    ...stopped.filter(({ changed }) => changed),
    ...(await startItems(context, graph, [...new Set([...requested, ...uppermost])], options)),
  ];
}
