import { setTimeout as sleep } from "node:timers/promises";
import { hasCode, interruption, StcError } from "../../base/error.ts";
import { eventually } from "../../base/eventually.ts";
import { type Context, forCleanUp } from "../../jobs/context.ts";
import { isSystemdAutomount, readMounts } from "../../jobs/read-mounts.ts";
import { layerStopOrder, stopUnit } from "../../jobs/release.ts";
import { runOnManager } from "../../jobs/submit.ts";
import { cleanUpOrWarn } from "../../jobs/undo.ts";
import { unloadUnits } from "../../jobs/unload.ts";
import { awaitJob } from "../../jobs/wait.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { readTransientUnit } from "../../probe/unit-files.ts";
import { isLive, type UnitState } from "../../systemd/bus/manager.ts";
import { unitsAt } from "../../systemd/unit/name.ts";
import { isSupportName } from "../../systemd/unit/own-names.ts";
import { refuseVariables } from "../../systemd/unit/setting.ts";
import { releaseMountLayers } from "./mount-layers.ts";
import { explainBusy, explainRefusal } from "./refusal.ts";

export interface StopMode {
  readonly lazy?: boolean | undefined;
  readonly force?: boolean | undefined;
  /** Leave the units that require the mount running. This is for undoing a mount, since they ran before it too. */
  readonly alone?: boolean | undefined;
}

/** systemd reads mountinfo at a limited rate, so it may learn late of a mount made by mount(8). */
const NOTICE_MILLISECONDS = 5000;

/** After an interrupt, an unmount that has begun gets this long to end, so that the report can say what came of it. */
const INTERRUPT_MILLISECONDS = 2000;

/** Stops the units of one mount point, and the layers that only they needed. Gives the units that were running. */
export async function stopMount(
  context: Context,
  where: string,
  mode: StopMode,
  systemMounts: SystemMounts,
): Promise<string[]> {
  const { manager } = context;
  refuseVariables(where);
  const states = await statesAt(context, where, systemMounts);
  if (systemMounts.table.isIdle(where) && !states.some(isLive) && (await removeStrayAutofs(context, where)))
    return states.slice(1).map(({ name }) => name);
  const [mount, automount] = states;
  // A unit goes on running when a reload no longer finds its file, as after its line of fstab has changed.
  const known = states.filter((state) => state.load !== "not-found" || isLive(state));
  const running = states.filter(isLive).map((state) => state.name);
  if (!mount || !automount || known.length === 0) return [];
  // A unit of ours names its layers in its file, and in a batch it pays not to ask about those that have none.
  const layered = known.filter(
    ({ name }) =>
      !context.local ||
      (readTransientUnit(name, context.host.scope)?.units("Requires", "Wants").some(isSupportName) ?? true),
  );
  const needs = await Promise.all(layered.map(({ name }) => manager.dependencies(name, "Requires", "Wants")));
  const layers = await layerStopOrder(context, needs.flat());
  if (context.signal.aborted) throw interruption();

  if (!mode.alone && hidesMounts(where, systemMounts.table)) {
    await uncover(context, where, mode, states, systemMounts);
    await releaseMountLayers(context, layers, running.length > 0);
    return running;
  }
  if ((mode.lazy || mode.force) && mount.active !== "inactive" && mount.active !== "failed") {
    await unmountByCommand(context, where, mode, systemMounts).catch((error: unknown) => {
      // The stop that follows fails for the same reason and names the holders, or finds the work done.
      if (!(error instanceof StcError) || error.code === "interrupted") throw error;
    });
  }
  // Stopping an automount detaches a busy file system and calls that success, so the mount must be down first.
  if (!context.block && !isLive(automount)) {
    await manager.stopUnit(mount.name, "replace");
    return running;
  }
  await stopMountUnit(context, where, mount.name, mode, systemMounts);
  const cleanUp = forCleanUp(context);
  if (known.includes(automount) && !(await stopUnit(cleanUp, automount.name))) {
    throw new StcError("failed", `it is unmounted, but ${automount.name} did not stop`);
  }
  if (systemMounts.table.isArmed(where) && !isLive(automount)) await removeStrayAutofs(cleanUp, where);
  await releaseMountLayers(context, layers, running.length > 0);
  return running;
}

/**
 * Unmounts an autofs of systemd's that has no running unit, if there is one: the copy that a recursive bind has made,
 * or what is left of an automount that was stopped while another mount hid it.
 */
async function removeStrayAutofs(context: Context, where: string): Promise<boolean> {
  if (!isSystemdAutomount(context, where, readMounts(context).table)) return false;
  await runOnManager(context, ["umount", "--no-canonicalize", "--", where]);
  return true;
}

async function statesAt(context: Context, where: string, systemMounts: SystemMounts): Promise<UnitState[]> {
  const names = unitsAt(where);
  const deadline = Date.now() + NOTICE_MILLISECONDS;
  for (let table = systemMounts.table; ; table = readMounts(context).table) {
    const states = await context.manager.listUnitsByNames(names);
    if (!table.has(where) || (table.isMounted(where) ? states.slice(0, 1) : states).some(isLive)) return states;
    if (isSystemdAutomount(context, where, table)) return states;
    if (Date.now() > deadline) {
      throw new StcError("failed", "systemd has no unit for it", {
        remedy:
          "It is one of the kernel's own file systems, or in another mount namespace than systemd. Use umount(8).",
      });
    }
    await sleep(50);
  }
}

async function stopMountUnit(
  context: Context,
  where: string,
  name: string,
  { alone }: StopMode,
  systemMounts: SystemMounts,
): Promise<void> {
  const { manager } = context;
  const since = Date.now();
  const job = await manager.stopUnit(name, alone ? "ignore-requirements" : "replace");
  if (job === undefined) return;
  const result = await awaitJob(context, job).catch(async (error: unknown) => {
    if (!hasCode(error, "interrupted")) throw error;
    if ((await manager.listJobs()).some(({ id, state }) => id === job && state === "waiting")) {
      await manager.cancelJob(job);
      throw error;
    }
    const hasEnded = async (): Promise<boolean> => !(await manager.listJobs()).some(({ id }) => id === job);
    if (await eventually(hasEnded, INTERRUPT_MILLISECONDS)) return "interrupted";
    throw new StcError("interrupted", "interrupted; the kernel cannot give up an unmount, so it goes on", {
      remedy: "Run this again before you remove the disk.",
    });
  });
  const stopped = result === "done" || !(await manager.listUnitsByNames([name])).some(isLive);
  // Also after a refused unmount: the unit would remember it, and end as failed when it does stop.
  await cleanUpOrWarn(context, () => manager.resetFailedUnit(name));
  if (stopped) return;
  throw await explainRefusal(context, where, { id: job, unit: name, result }, since, systemMounts);
}

function hidesMounts(where: string, table: MountTable): boolean {
  return table.has(where) && [...table.hidden].some(([entry, cover]) => cover === where || entry.where === where);
}

/**
 * Unmounts a mount that hides others, or has the path of a hidden one. systemd goes by paths, and a stop job would stop
 * the hidden units too, which leaves a hidden automount dead. So umount(8) does it.
 */
async function uncover(
  context: Context,
  where: string,
  mode: StopMode,
  [mount, automount]: readonly UnitState[],
  systemMounts: SystemMounts,
): Promise<void> {
  if (!mount || !automount) return;
  await unmountByCommand(context, where, mode, systemMounts).catch(async (error: unknown) => {
    throw (await explainBusy(context, where)) ?? error;
  });
  const cleanUp = forCleanUp(context);
  if (systemMounts.table.isArmed(where)) await stopUnit(cleanUp, automount.name);
  const uncovered = [...systemMounts.table.hidden].flatMap(([entry, cover]) => (cover === where ? entry.where : []));
  if (uncovered.length > 0) context.report.warn(`${where} hid these mounts, which stay`, [...new Set(uncovered)]);
  if (systemMounts.table.hiddenBy(where) !== undefined) return;
  // The units below still require this one, and the next access to an automount there would start it again.
  await eventually(
    async () => !(await context.manager.listUnitsByNames([mount.name])).some(isLive),
    NOTICE_MILLISECONDS,
  );
  await unloadUnits(cleanUp, [mount.name, automount.name]);
}

/** LazyUnmount= and ForceUnmount= cannot be set on a running unit. */
async function unmountByCommand(
  context: Context,
  where: string,
  mode: StopMode,
  { table }: SystemMounts,
): Promise<void> {
  const flags = [...(mode.lazy ? ["--lazy"] : []), ...(mode.force ? ["--force"] : [])];
  const depth = context.local ? table.mountedAt(where).length : 1;
  for (let layer = 0; layer < depth; layer++) {
    await runOnManager(context, ["umount", "--no-canonicalize", ...flags, "--", where]);
  }
}
