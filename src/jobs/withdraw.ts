import { StcError } from "../base/error.ts";
import type { UnitState } from "../systemd/bus/manager.ts";
import { isLive } from "../systemd/bus/manager.ts";
import { isSupportName } from "../systemd/unit/own-names.ts";
import type { Context } from "./context.ts";
import { isNeeded, layerStopOrder, releaseInOrder, stopUnit } from "./release.ts";

/** What a mount may pull in and leave behind, with systemd's own services for one device. Other services are their owner's business. */
const STORAGE_UNIT = /\.(mount|automount|device)$|^(stc-|systemd-\w+@)/;

/** The units that starting this one would start too, nearest first, and the active ones at which that ends. */
export async function requiredUnits({ manager }: Context, name: string): Promise<UnitState[]> {
  const found = new Map<string, UnitState>();
  for (let level = [name]; level.length > 0; ) {
    const names = await Promise.all(level.map((unit) => manager.dependencies(unit, "Requires", "BindsTo")));
    const states = await manager.listUnitsByNames([...new Set(names.flat())]);
    const added = states.filter((state) => state.name !== name && !found.has(state.name));
    for (const state of added) found.set(state.name, state);
    level = added.flatMap((state) => (state.active !== "active" && STORAGE_UNIT.test(state.name) ? state.name : []));
  }
  return [...found.values()];
}

/**
 * Takes back a start. The units in `own` are stopped in that order, and those in `pulledIn` if nothing else needs them.
 * All of them must have been down before. Units that require them were running without them, and so they stay.
 */
export async function withdraw(context: Context, own: readonly string[], pulledIn: readonly string[]): Promise<void> {
  const { manager } = context;
  const layers = await layerStopOrder(context, pulledIn);
  for (const name of own) {
    if (!(await stopUnit(context, name, "ignore-requirements"))) throw new StcError("failed", `${name} did not stop`);
  }
  await releaseInOrder(context, layers);
  for (const name of pulledIn.filter((unit) => STORAGE_UNIT.test(unit) && !isSupportName(unit))) {
    const [state] = await manager.listUnitsByNames([name]);
    if (!state || !isLive(state) || (await isNeeded(context, name))) continue;
    if (!name.endsWith(".device")) await stopUnit(context, name, "ignore-requirements");
    else if (state.job !== 0) await manager.cancelJob(state.job);
  }
}
