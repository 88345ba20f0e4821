import { hasCode, withPrefix } from "../../base/error.ts";
import { awaitUndoUnits } from "../../jobs/await-undo.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { allOrNothing, undoAll } from "../../jobs/undo.ts";
import type { StartOptions } from "../../layers/item.ts";
import { failure, type Outcome } from "../../mounts/outcome.ts";
import { resolveTarget, type Target } from "../../mounts/target.ts";
import { restartMounts } from "../mount/restart.ts";
import { selectItems } from "./load.ts";
import { startItems } from "./start.ts";
import { stopItems } from "./stop.ts";

/** Restarts items. A name that is no item's may be a mount point or a source. */
export async function restartNamed(
  context: Context,
  names: readonly string[],
  config: string | undefined,
  options: StartOptions,
): Promise<Outcome[]> {
  await awaitUndoUnits(context);
  const items: string[] = [];
  const targets: Target[] = [];
  // Warnings about stc.conf are given once, and only if an item is named.
  const silent = { ...context, report: { ...context.report, warn: () => {} } };
  for (const name of names) {
    try {
      selectItems(silent, config, [name]);
      items.push(name);
    } catch (noItem) {
      if (!hasCode(noItem, "not-found")) throw noItem;
      const target = await resolveTarget(context, name, readMounts(context)).catch((error: unknown) => {
        throw hasCode(error, "not-found") && !/[/=]/.test(name) ? noItem : withPrefix(`cannot restart ${name}`, error);
      });
      targets.push(target);
    }
  }
  const outcomes = items.length > 0 ? await restartItems(context, items, config, options) : [];
  for (const target of targets) {
    const what = target.argument;
    const restarted = allOrNothing(context, (step) => restartMounts(step, target, options));
    outcomes.push(
      ...(await restarted.catch((error) => [failure(withPrefix(`cannot restart ${what}`, error), { what })])),
    );
  }
  return outcomes;
}

/** Stops items, and starts them again with all that had to stop with them. */
async function restartItems(
  context: Context,
  names: readonly string[],
  config: string | undefined,
  options: StartOptions,
): Promise<Outcome[]> {
  const [graph, requested] = selectItems(context, config, names);
  const stopped = await stopItems(context, graph, requested, { comesBack: true });
  if (context.dryRun) return stopped;
  if (stopped.some(({ error }) => error)) {
    await undoAll(context);
    return stopped.filter(({ error }) => error);
  }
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
