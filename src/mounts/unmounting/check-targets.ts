import { withPrefix } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { unitOfLoop } from "../../probe/loops.ts";
import type { MountUse } from "../../probe/mount-users.ts";
import { holdersIn, usesOfMounts } from "../../probe/mount-users.ts";
import { groupsOf } from "../../probe/processes.ts";
import { devicesAbove } from "../../probe/related-devices.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { pathUnitName } from "../../systemd/unit/name.ts";
import { isDeviceLayerName } from "../../systemd/unit/own-names.ts";
import type { Outcome } from "../outcome.ts";
import { failure } from "../outcome.ts";
import { Dependents } from "./dependents.ts";
import { busyError } from "./refusal.ts";
import type { Task, UnmountOptions } from "./task.ts";
import { prepare, refuseUnnamed } from "./task.ts";

/** What is to be taken down, found while nothing has changed. */
export interface CheckedTargets {
  /** For each argument, what it stands for, or its refusal. */
  readonly tasks: readonly (Task | Outcome)[];
  readonly before: SystemMounts;
  readonly dependents: Dependents;
}

/**
 * Finds what each argument stands for, or why it cannot be unmounted. Whether a single mount is in use is left for the
 * kernel to say, unless `isThorough`.
 */
export async function checkTargets(
  context: Context,
  names: readonly string[],
  options: UnmountOptions,
  isThorough: boolean,
): Promise<CheckedTargets> {
  const before = readMounts(context);
  const dependents = new Dependents(context, before, options.alone);
  const refused = (name: string) => (error: unknown) =>
    failure(withPrefix(`cannot unmount ${name}`, error), { what: name });
  const prepared = await Promise.all(
    names.map((name) => prepare(context, name, options, before, dependents).catch(refused(name))),
  );
  let uses: MountUse[] | undefined;
  // Mounts that depend on a target are in the way, unless they are targets themselves.
  const going = mountPointsOf(prepared);
  const check = async (task: Task): Promise<Task | Outcome> => {
    await refuseUnnamed(task, going, dependents, before);
    const stopsOthers = task.mountPoints.some(
      (where) => dependents.services.get(where)?.length || dependents.layers.get(where)?.length,
    );
    // By the time that the kernel refuses a busy mount, its services and the mounts below it would have stopped.
    const mustLook = isThorough || task.mountPoints.length > 1 || stopsOthers;
    if (!mustLook || !context.local || options.lazy || options.force) return task;
    uses ??= usesOfMounts([...going], before.table);
    const lasts = outlastsTakeDown(going, dependents, before);
    const [first, ...others] = uses.filter(
      (use) => task.mountPoints.includes(use.where) && use.isCertain && lasts(use),
    );
    if (!first) return task;
    const { where } = first;
    const { what, type } = before.at(where).at(-1) ?? {};
    const busy = busyError(await holdersIn([first, ...others.filter((use) => use.where === where)]));
    return failure(withPrefix(`cannot unmount ${where}`, busy), { what, where, type });
  };
  const tasks = await Promise.all(
    prepared.map((task) => (isTask(task) ? check(task).catch(refused(task.argument)) : task)),
  );
  return { tasks, before, dependents };
}

export function mountPointsOf(tasks: readonly (Task | Outcome)[]): Set<string> {
  return new Set(tasks.flatMap((task) => (isTask(task) ? task.mountPoints : [])));
}

export function isTask(task: Task | Outcome): task is Task {
  return "mountPoints" in task;
}

/** Gives a test of whether a use would still be there once the other places, their layers and their services have stopped. */
function outlastsTakeDown(
  going: ReadonlySet<string>,
  dependents: Dependents,
  before: SystemMounts,
): (use: MountUse) => boolean {
  return ({ where, folder, loop }) => {
    const stopping = [...going].flatMap((place) => [
      // The daemon of a FUSE mount belongs to its mount unit.
      ...(place === where ? [] : [pathUnitName(place, "mount")]),
      ...(dependents.services.get(place) ?? []),
      ...(dependents.layers.get(place) ?? []),
    ]);
    if (folder !== undefined) return !groupsOf(folder).some((group) => stopping.includes(group));
    if (!loop) return true;
    const mounts = before.ofDevices(devicesAbove([loop])).filter(({ entry }) => entry);
    const clearsItself = loop.attribute("loop/autoclear") === "1" && mounts.length > 0;
    const isStopped = clearsItself || stopping.includes(unitOfLoop(loop) ?? "") || isAttachedByLayer(loop, stopping);
    return !isStopped || mounts.some((mount) => !going.has(mount.where));
  };
}

/** cryptsetup attaches an image by itself, and that loop device goes with the layer. */
function isAttachedByLayer(loop: BlockDevice, stopping: readonly string[]): boolean {
  return loop.attribute("loop/autoclear") === "1" && loop.holders.length > 0 && stopping.some(isDeviceLayerName);
}
