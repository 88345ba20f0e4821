import { withPrefix } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { failure, type Outcome } from "../outcome.ts";
import { Dependents } from "./dependents.ts";
import { findHeld } from "./devices-in-use.ts";
import { stopAll } from "./stop-all.ts";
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
  const before = readMounts(context);
  const dependents = new Dependents(context, before);
  const refused = (name: string) => (error: unknown) =>
    failure(withPrefix(`cannot unmount ${name}`, error), { what: name });
  const mountPointsOf = (all: readonly (Task | Outcome)[]): Set<string> =>
    new Set(all.flatMap((task) => (isTask(task) ? task.mountPoints : [])));
  const prepared = await Promise.all(
    names.map((name) => prepare(context, name, options, before, dependents).catch(refused(name))),
  );

  // Mounts that depend on a target are in the way, unless they are targets themselves.
  const requested = mountPointsOf(prepared);
  const tasks = await Promise.all(
    prepared.map((task) =>
      isTask(task) ? refuseUnnamed(task, requested, dependents, before).catch(refused(task.argument)) : task,
    ),
  );
  return { tasks, before, stopped: await stopAll(context, mountPointsOf(tasks), options, before, dependents) };
}

/** Takes down mounts that this call has made, and waits until the kernel has let go of their devices. */
export async function unmountPaths(context: Context, paths: readonly string[]): Promise<void> {
  const { tasks, stopped } = await stopTargets(context, paths, {});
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
