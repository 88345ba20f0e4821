import { isBusError } from "../manager/connection.ts";
import { isLive, TRANSACTION_IS_DESTRUCTIVE, type UnitState } from "../manager/manager.ts";
import { isLayerName } from "../plan/layer.ts";
import { awaitJob, type Session } from "./session.ts";

/** Stops a unit, and clears its failure so that its name is free again. Gives whether the stop went through. */
export async function stopUnit(session: Session, name: string): Promise<boolean> {
  const job = await session.manager.stopUnit(name, "replace");
  if (job === undefined) return true;
  const result = await awaitJob(session, job);
  await session.manager.resetFailedUnit(name);
  return result === "done" || !(await session.manager.listUnitsByNames([name])).some(isLive);
}

/**
 * Takes down those of these units that are layers and that nothing needs any more, and then the layers below them.
 * systemd does most of this by itself, but later: we wait, so that it is true when the command returns.
 */
export async function releaseLayers(session: Session, names: readonly string[]): Promise<void> {
  const { manager } = session;
  const states = await manager.listUnitsByNames([...new Set(names.filter(isLayerName))]);
  await Promise.all(
    states.map(async (state) => {
      if (isLive(state) && !(await releaseLayer(session, state))) return;
      if (isLive(state) || state.active === "failed") await manager.resetFailedUnit(state.name);
    }),
  );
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

async function isNeeded({ manager }: Session, name: string): Promise<boolean> {
  const users = await manager.dependencies(name, "RequiredBy", "WantedBy", "BoundBy");
  return (await manager.listUnitsByNames(users)).some(isLive);
}
