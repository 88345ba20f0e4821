import { isBusError } from "../manager/connection.ts";
import { isLive, TRANSACTION_IS_DESTRUCTIVE, type UnitState } from "../manager/manager.ts";
import { isDeviceLayerName, isLayerName } from "../plan/layer.ts";
import { awaitJob, type Session } from "./session.ts";

/** Layers in the order in which they can stop: each wave before the ones that it rests on. */
export type Waves = readonly (readonly string[])[];

const MAX_DEPTH = 64;

/** Stops a unit, and clears its failure so that its name is free again. Gives whether the stop went through. */
export async function stopUnit(session: Session, name: string): Promise<boolean> {
  const job = await session.manager.stopUnit(name, "replace");
  if (job === undefined) return true;
  const result = await awaitJob(session, job);
  await session.manager.resetFailedUnit(name);
  return result === "done" || !(await session.manager.listUnitsByNames([name])).some(isLive);
}

export async function releaseLayers(session: Session, names: readonly string[]): Promise<void> {
  await releaseWaves(session, await layerWaves(session, names));
}

/** The layers among these units and below them. Ask before stopping anything: a stopped unit is soon forgotten. */
export async function layerWaves(session: Session, names: readonly string[]): Promise<Waves> {
  const waves: string[][] = [];
  for (let wave = names.filter(isLayerName); wave.length > 0 && waves.length < MAX_DEPTH; ) {
    waves.push([...new Set(wave)]);
    wave = (await Promise.all([...new Set(wave)].map((name) => layersNeededBy(session, name)))).flat();
  }
  return waves.map((wave, index) =>
    wave.filter((name) => !waves.slice(index + 1).some((later) => later.includes(name))),
  );
}

/**
 * Takes down the layers that nothing needs any more. systemd does most of this by itself, but later: we wait, so that
 * it is true when the command returns.
 */
export async function releaseWaves(session: Session, waves: Waves): Promise<void> {
  const { manager } = session;
  for (const wave of waves) {
    await Promise.all(
      (await manager.listUnitsByNames(wave)).map(async (state) => {
        if (isLive(state) ? !(await releaseLayer(session, state)) : state.active !== "failed") return;
        if (isDeviceLayerName(state.name)) await warnIfLeft(session, state);
        await manager.resetFailedUnit(state.name);
      }),
    );
  }
}

async function layersNeededBy({ manager }: Session, name: string): Promise<string[]> {
  if (!isDeviceLayerName(name) && !/^stc-(hold|fsck|space)-/.test(name)) return [];
  // A workspace takes its mounts along, and they their layers.
  const owners = name.startsWith("stc-space-") ? await manager.dependencies(name, "PropagatesStopTo") : [name];
  return (await Promise.all(owners.map((owner) => manager.dependencies(owner, "Requires")))).flat().filter(isLayerName);
}

async function releaseLayer(session: Session, state: UnitState): Promise<boolean> {
  const { manager } = session;
  if (state.jobType !== "stop" && (await isNeeded(session, state.name))) return false;
  let job: number | undefined;
  try {
    job = state.jobType === "stop" ? state.job : await manager.stopUnit(state.name, "fail");
  } catch (error) {
    // A start is under way: ours, now pointless, or one that another command queued a moment ago.
    if (!isBusError(error, TRANSACTION_IS_DESTRUCTIVE)) throw error;
    if (await isNeeded(session, state.name)) return false;
    job = await manager.stopUnit(state.name, "replace");
  }
  if (job !== undefined) await awaitJob(session, job);
  return true;
}

/** A device unit is active because its device is there, so it needs a unit only if something needs the device. */
export async function isNeeded(session: Session, name: string): Promise<boolean> {
  const { manager } = session;
  const names = await manager.dependencies(name, "RequiredBy", "WantedBy", "BoundBy");
  for (const user of (await manager.listUnitsByNames(names)).filter(isLive)) {
    // A target that is only being reached, or has been, does not use what it lists.
    if (user.name.endsWith(".target") && !isLayerName(name)) continue;
    if (!user.name.endsWith(".device") || (!name.endsWith(".device") && (await isNeeded(session, user.name))))
      return true;
  }
  return false;
}

/** The kernel refuses to close a device that is in use, and the stop job is "done" all the same. */
async function warnIfLeft({ manager, report }: Session, { name, description }: UnitState): Promise<void> {
  const runs = await manager.property<unknown[][]>(name, "Service", "ExecStop");
  if (runs.some((run) => run.at(-1) !== 0)) report.warn(`${description} stays open: something else still uses it`);
}
