import { setTimeout as sleep } from "node:timers/promises";
import { StcError } from "../../error.ts";
import { Interrupted } from "../../manager/jobs.ts";
import { isLive, type UnitState } from "../../manager/manager.ts";
import type { Attachments } from "../../probe/attachments.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import { readTransientUnit } from "../../probe/unit-files.ts";
import { unitsAt } from "../../unit/name.ts";
import { refuseVariables } from "../../unit/setting.ts";
import { eventually } from "../eventually.ts";
import { forgetUnits } from "../forget.ts";
import { layerWaves, releaseWaves, stopUnit } from "../release.ts";
import { awaitJob, forCleanUp, isSystemdAutomount, look, type Session } from "../session.ts";
import { runOnManager } from "../submit.ts";

export interface StopMode {
  readonly lazy?: boolean | undefined;
  readonly force?: boolean | undefined;
}

/** systemd reads mountinfo at a limited rate, so it may learn late of a mount made by mount(8). */
const NOTICE_MILLISECONDS = 5000;

/** Stops the units of one mount point, and the layers that only they needed. Gives the units that were running. */
export async function stopMount(session: Session, where: string, mode: StopMode, seen: Attachments): Promise<string[]> {
  const { manager } = session;
  refuseVariables(where);
  const states = await statesAt(session, where, seen);
  // An automount that was stopped while another mount hid it has left its autofs behind.
  if (seen.table.isIdle(where) && !states.some(isLive) && isSystemdAutomount(session, where, look(session).table)) {
    await runOnManager(session, ["umount", "--no-canonicalize", "--", where]);
    return states.slice(1).map(({ name }) => name);
  }
  const [mount, automount] = states;
  const known = states.filter((state) => state.load !== "not-found");
  const running = states.filter(isLive).map((state) => state.name);
  if (!mount || !automount || known.length === 0) return [];
  // A unit of ours names its layers in its file, and in a batch it pays not to ask about those that have none.
  const layered = known.filter(
    ({ name }) => !session.local || (readTransientUnit(name, session.host.scope)?.includes(".service") ?? true),
  );
  const needs = await Promise.all(layered.map(({ name }) => manager.dependencies(name, "Requires", "Wants")));
  const layers = await layerWaves(session, needs.flat());
  if (session.signal.aborted) throw new Interrupted();

  if (hidesMounts(where, seen.table)) {
    await uncover(session, where, mode, states, seen);
    await releaseWaves(forCleanUp(session), layers);
    return running;
  }
  if ((mode.lazy || mode.force) && mount.active !== "inactive" && mount.active !== "failed") {
    await unmountByCommand(session, where, mode, seen).catch((error: unknown) => {
      // The stop that follows fails for the same reason and names the holders, or finds the work done.
      if (!(error instanceof StcError) || error instanceof Interrupted) throw error;
    });
  }
  // Stopping an automount detaches a busy file system and calls that success, so the mount must be down first.
  if (!session.block && !isLive(automount)) {
    await manager.stopUnit(mount.name, "replace");
    return running;
  }
  await stopMountUnit(session, where, mount, seen);
  const cleanUp = forCleanUp(session);
  if (automount.load !== "not-found" && !(await stopUnit(cleanUp, automount.name))) {
    throw new StcError(`it is unmounted, but ${automount.name} did not stop`);
  }
  await releaseWaves(cleanUp, layers);
  return running;
}

async function statesAt(session: Session, where: string, seen: Attachments): Promise<UnitState[]> {
  const names = unitsAt(where);
  const deadline = Date.now() + NOTICE_MILLISECONDS;
  for (let table = seen.table; ; table = look(session).table) {
    const states = await session.manager.listUnitsByNames(names);
    if (!table.has(where) || (table.isMounted(where) ? states.slice(0, 1) : states).some(isLive)) return states;
    if (isSystemdAutomount(session, where, table)) return states;
    if (Date.now() > deadline) {
      throw new StcError("systemd has no unit for it", {
        remedy:
          "It is one of the kernel's own file systems, or in another mount namespace than systemd. Use umount(8).",
      });
    }
    await sleep(50);
  }
}

async function stopMountUnit(session: Session, where: string, { name }: UnitState, seen: Attachments): Promise<void> {
  const { manager } = session;
  const since = Date.now();
  const job = await manager.stopUnit(name, "replace");
  if (job === undefined) return;
  const result = await awaitJob(session, job).catch(async (error: unknown) => {
    if (!(error instanceof Interrupted)) throw error;
    if ((await manager.listJobs()).some(({ id, state }) => id === job && state === "waiting")) {
      await manager.cancelJob(job);
      throw error;
    }
    throw new StcError("interrupted; the kernel cannot give up an unmount, so it goes on", {
      remedy: "Run this again before you remove the disk.",
    });
  });
  const stopped = result === "done" || !(await manager.listUnitsByNames([name])).some(isLive);
  // Also after a refused unmount: the unit would remember it, and end as failed when it does stop.
  await manager.resetFailedUnit(name);
  if (stopped) return;
  const { explainRefusal } = await import("./refusal.ts");
  throw await explainRefusal(session, where, { id: job, unit: name, result }, since, seen);
}

function hidesMounts(where: string, table: MountTable): boolean {
  return table.has(where) && [...table.hidden].some(([entry, cover]) => cover === where || entry.where === where);
}

/**
 * Unmounts a mount that hides others, or has the path of a hidden one. systemd goes by paths, and a stop job would stop
 * the hidden units too, which leaves a hidden automount dead. So umount(8) does it.
 */
async function uncover(
  session: Session,
  where: string,
  mode: StopMode,
  [mount, automount]: readonly UnitState[],
  seen: Attachments,
): Promise<void> {
  if (!mount || !automount) return;
  await unmountByCommand(session, where, mode, seen).catch(async (error: unknown) => {
    const { explainBusy } = await import("./refusal.ts");
    throw (await explainBusy(session, where)) ?? error;
  });
  const cleanUp = forCleanUp(session);
  if (seen.table.isArmed(where)) await stopUnit(cleanUp, automount.name);
  const uncovered = [...seen.table.hidden].flatMap(([entry, cover]) => (cover === where ? entry.where : []));
  if (uncovered.length > 0) session.report.warn(`${where} hid these mounts, which stay`, [...new Set(uncovered)]);
  if (seen.table.hiddenBy(where) !== undefined) return;
  // The units below still require this one, and the next access to an automount there would start it again.
  await eventually(
    async () => !(await session.manager.listUnitsByNames([mount.name])).some(isLive),
    NOTICE_MILLISECONDS,
  );
  await forgetUnits(cleanUp, [mount.name, automount.name]);
}

/** LazyUnmount= and ForceUnmount= cannot be set on a running unit. */
async function unmountByCommand(
  session: Session,
  where: string,
  mode: StopMode,
  { table }: Attachments,
): Promise<void> {
  const flags = [...(mode.lazy ? ["--lazy"] : []), ...(mode.force ? ["--force"] : [])];
  const depth = session.local ? table.mountedAt(where).length : 1;
  for (let layer = 0; layer < depth; layer++) {
    await runOnManager(session, ["umount", "--no-canonicalize", ...flags, "--", where]);
  }
}
