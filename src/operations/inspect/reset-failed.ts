import type { Context } from "../../jobs/context.ts";
import { unitsOf } from "./target.ts";
import { listStorageUnits, readUnitGraph } from "./units.ts";

/** Clears the failed storage units of some targets, or all of them, and gives their names. */
export async function resetFailedUnits(
  context: Context,
  names: readonly string[],
  config: string | undefined,
): Promise<string[]> {
  const graph = names.length > 0 ? await readUnitGraph(context, await unitsOf(context, names, config)) : undefined;
  const units = (await listStorageUnits(context))
    .filter(({ name, active }) => active === "failed" && (graph?.has(name) ?? true))
    .map(({ name }) => name);
  if (!context.dryRun) await Promise.all(units.map((unit) => context.manager.resetFailedUnit(unit)));
  return units;
}
