import { withPrefix } from "../../base/error.ts";
import { isBelow } from "../../base/paths.ts";
import type { Context } from "../../jobs/context.ts";
import { forCleanUp } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { unloadPinned } from "../../jobs/unload.ts";
import { findBusyMount } from "../../probe/mount-users.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { unitsAt } from "../../systemd/unit/name.ts";
import { failure, type Outcome } from "../outcome.ts";
import { Dependents } from "./dependents.ts";
import { findHeld } from "./devices-in-use.ts";
import { explainBusy } from "./refusal.ts";
import { stopAll } from "./stop-all.ts";
import type { StopMode } from "./stop-mount.ts";
import { prepare, refuseUnnamed, type Task, type UnmountOptions } from "./task.ts";

/** The first half of an unmount: the mounts are down, and their devices have not been looked at yet. */
export interface StoppedTargets {
  /** For each argument, what it stands for, or its refusal. */
  readonly tasks: readonly (Task | Outcome)[];
  /** By mount point. */
  readonly stopped: ReadonlyMap<string, readonly Outcome[]>;
  readonly before: SystemMounts;
}

/** Unmounts each argument, all at once where they do not depend on each other. A failure does not stop the others. */
export async function stopTargets(
  context: Context,
  names: readonly string[],
  options: UnmountOptions,
): Promise<StoppedTargets> {
  const { tasks, before, dependents } = await checkTargets(context, names, options, context.dryRun);
  const stopped = await stopAll(context, mountPointsOf(tasks), options, before, dependents);
  if (options.recursive && context.block && !context.dryRun) await unloadBelow(context, tasks.filter(isTask), before);
  return { tasks, before, stopped };
}

/** A mount below that umount(8) took earlier has left its transient unit, if another unit names that. */
async function unloadBelow(context: Context, tasks: readonly Task[], { all }: SystemMounts): Promise<void> {
  const tops = tasks.flatMap(({ directory, mountPoints }) => directory ?? mountPoints);
  const ended = all.filter(({ state, where }) => state === "planned" && tops.some((top) => isBelow(where, top)));
  await unloadPinned(
    forCleanUp(context),
    ended.flatMap(({ where }) => unitsAt(where)),
  );
}

/**
 * Finds what each argument stands for, or why it cannot be unmounted. Nothing is changed. Whether a single mount is in
 * use is left for the kernel to say, unless `isThorough`.
 */
export async function checkTargets(
  context: Context,
  names: readonly string[],
  options: UnmountOptions,
  isThorough: boolean,
): Promise<Omit<StoppedTargets, "stopped"> & { readonly dependents: Dependents }> {
  const before = readMounts(context);
  const dependents = new Dependents(context, before, options.alone);
  const refused = (name: string) => (error: unknown) =>
    failure(withPrefix(`cannot unmount ${name}`, error), { what: name });
  const prepared = await Promise.all(
    names.map((name) => prepare(context, name, options, before, dependents).catch(refused(name))),
  );

  // Mounts that depend on a target are in the way, unless they are targets themselves.
  const requested = mountPointsOf(prepared);
  const check = async (task: Task): Promise<Task | Outcome> => {
    await refuseUnnamed(task, requested, dependents, before);
    const services = task.mountPoints.flatMap((where) => dependents.services.get(where) ?? []);
    // By the time that the kernel refuses a busy mount, its services and the mounts below it would be gone.
    const mustLook = isThorough || task.mountPoints.length > 1 || services.length > 0;
    const mayBeBusy = mustLook && context.local && !options.lazy && !options.force;
    const where = mayBeBusy ? findBusyMount(task.mountPoints, before.table, services) : undefined;
    const busy = where === undefined ? undefined : await explainBusy(context, where);
    if (where === undefined || !busy) return task;
    const { what, type } = before.at(where).at(-1) ?? {};
    return failure(withPrefix(`cannot unmount ${where}`, busy), { what, where, type });
  };
  const tasks = await Promise.all(
    prepared.map((task) => (isTask(task) ? check(task).catch(refused(task.argument)) : task)),
  );
  return { tasks, before, dependents };
}

function mountPointsOf(tasks: readonly (Task | Outcome)[]): Set<string> {
  return new Set(tasks.flatMap((task) => (isTask(task) ? task.mountPoints : [])));
}

/** Takes down these mounts or throws, and waits until the kernel has let go of their devices. */
export async function unmountPaths(context: Context, paths: readonly string[], mode: StopMode = {}): Promise<void> {
  const { tasks, stopped } = await stopTargets(context, paths, mode);
  const error = [...tasks, ...[...stopped.values()].flat()]
    .map((one) => (isTask(one) ? undefined : one.error))
    .find(Boolean);
  if (error) throw error;
  const held = await findHeld(
    context,
    tasks.filter(isTask).flatMap(({ devicesBefore }) => devicesBefore),
    true,
  );
  if (held) context.report.warn(held.message, held.details);
}

export function isTask(task: Task | Outcome): task is Task {
  return "mountPoints" in task;
}
