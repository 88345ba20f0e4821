import { trace } from "../base/trace.ts";
import { isBusError } from "../systemd/bus/errors.ts";
import type { JobMode } from "../systemd/bus/manager.ts";
import { isLive, TRANSACTION_IS_DESTRUCTIVE, type UnitState } from "../systemd/bus/manager.ts";
import { isDeviceLayerName, isSupportName } from "../systemd/unit/own-names.ts";
import type { Context } from "./context.ts";
import { cleanUpOrWarn } from "./undo.ts";
import { awaitJob } from "./wait.ts";

/** Groups of layers in the order in which they can stop. A layer is in an earlier group than the layers below it. */
export type StopOrder = readonly (readonly string[])[];

const MAX_DEPTH = 64;

/** Stops a unit, and clears its failure so that its name is free again. Gives whether the stop went through. */
export async function stopUnit(context: Context, name: string, mode: JobMode = "replace"): Promise<boolean> {
  const job = await context.manager.stopUnit(name, mode);
  if (job === undefined) return true;
  const result = await awaitJob(context, job);
  await cleanUpOrWarn(context, () => context.manager.resetFailedUnit(name));
  return result === "done" || !(await context.manager.listUnitsByNames([name])).some(isLive);
}

export async function releaseLayers(context: Context, names: readonly string[]): Promise<void> {
  await releaseInOrder(context, await layerStopOrder(context, names));
}

/** The layers among these units and below them. Ask before stopping anything: a stopped unit is soon forgotten. */
export async function layerStopOrder(context: Context, names: readonly string[]): Promise<StopOrder> {
  const steps: string[][] = [];
  const needs = new Map<string, Promise<string[]>>();
  const neededBy = (name: string): Promise<string[]> => {
    const found = needs.get(name) ?? layersNeededBy(context, name);
    needs.set(name, found);
    return found;
  };
  for (let step = names.filter(isSupportName); step.length > 0 && steps.length < MAX_DEPTH; ) {
    steps.push([...new Set(step)]);
    step = (await Promise.all([...new Set(step)].map(neededBy))).flat();
  }
  return steps.map((step, index) =>
    step.filter((name) => !steps.slice(index + 1).some((later) => later.includes(name))),
  );
}

/** Ends holds whose layers a mount needs, so that none of those is to be waited for. */
export async function endHolds(context: Context, holds: readonly string[]): Promise<void> {
  const jobs = await Promise.all(holds.map((name) => context.manager.stopUnit(name, "replace")));
  await Promise.all(jobs.map((job) => job !== undefined && awaitJob(context, job)));
}

/**
 * Takes down the layers that nothing needs any more. systemd does most of this by itself, but later: we wait, so that
 * it is true when the command returns. Gives the stop commands that have failed, and so have left a device open.
 */
export async function releaseInOrder(context: Context, steps: StopOrder): Promise<string[][]> {
  const { manager } = context;
  const failed: string[][] = [];
  for (const step of steps) {
    await Promise.all(
      (await manager.listUnitsByNames(step)).map(async (state) => {
        if (isLive(state) ? !(await releaseLayer(context, state)) : state.active !== "failed") return;
        if (isDeviceLayerName(state.name)) failed.push(...(await warnIfLeft(context, state)));
        await manager.resetFailedUnit(state.name);
      }),
    );
  }
  return failed;
}

async function layersNeededBy({ manager }: Context, name: string): Promise<string[]> {
  if (!isDeviceLayerName(name) && !/^stc-(hold|undo|fsck|makefs|space)-/.test(name)) return [];
  // An undo unit only wants its layers, so that it outlives one that is stopped.
  const how = name.startsWith("stc-undo-") ? "Wants" : "Requires";
  // A workspace takes its mounts along, and they their layers.
  const owners = name.startsWith("stc-space-") ? await manager.dependencies(name, "PropagatesStopTo") : [name];
  return (await Promise.all(owners.map((owner) => manager.dependencies(owner, how)))).flat().filter(isSupportName);
}

async function releaseLayer(context: Context, state: UnitState): Promise<boolean> {
  const { manager } = context;
  if (state.jobType !== "stop" && (await isNeeded(context, state.name))) return false;
  // systemd runs no ExecStop= for a service that is stopped while it starts, so the layer's device would stay.
  if (state.jobType === "start" && state.active === "activating" && isDeviceLayerName(state.name))
    await awaitJob(context, state.job);
  let job: number | undefined;
  try {
    job = state.jobType === "stop" ? state.job : await manager.stopUnit(state.name, "fail");
  } catch (error) {
    // A start is under way: ours, now pointless, or one that another command queued a moment ago.
    if (!isBusError(error, TRANSACTION_IS_DESTRUCTIVE)) throw error;
    if (await isNeeded(context, state.name)) return false;
    job = await manager.stopUnit(state.name, "replace");
  }
  if (state.jobType === "stop") trace("step", "Stopping", state.name);
  if (job !== undefined) await awaitJob(context, job);
  return true;
}

/** A device unit is active because its device is there, so it needs a unit only if something needs the device. */
export async function isNeeded(context: Context, name: string): Promise<boolean> {
  const { manager } = context;
  const names = await manager.dependencies(name, "RequiredBy", "WantedBy", "BoundBy");
  for (const user of (await manager.listUnitsByNames(names)).filter(isLive)) {
    // A target that is only being reached, or has been, does not use what it lists.
    if (user.name.endsWith(".target") && !isSupportName(name)) continue;
    if (!user.name.endsWith(".device") || (!name.endsWith(".device") && (await isNeeded(context, user.name))))
      return true;
  }
  return false;
}

/** The kernel refuses to close a device that is in use, and the stop job is "done" all the same. */
async function warnIfLeft({ manager, report }: Context, { name, description }: UnitState): Promise<string[][]> {
  const runs = await manager.property<[string, string[], ...unknown[]][]>(name, "Service", "ExecStop");
  const failed = runs.filter((run) => run.at(-1) !== 0).map(([, command]) => command);
  if (failed.length > 0) report.warn(`${description} stays open: something else still uses it`);
  return failed;
}
