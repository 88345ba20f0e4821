import { StcError, withPrefix } from "../../base/error.ts";
import { isRoot } from "../../base/root.ts";
import type { Context } from "../../jobs/context.ts";
import { failure, type Outcome } from "../../mounts/outcome.ts";
import { isTask } from "../../mounts/unmounting/check-targets.ts";
import { detachLoops, findHeld } from "../../mounts/unmounting/devices-in-use.ts";
import { eject } from "../../mounts/unmounting/eject.ts";
import type { TakeDownOptions, TakenDown } from "../../mounts/unmounting/take-down.ts";
import { planTakeDown, takeDown } from "../../mounts/unmounting/take-down.ts";
import type { Task, UnmountOptions } from "../../mounts/unmounting/task.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { statPath } from "../../probe/files.ts";
import type { DeviceIdentity } from "../../probe/identity.ts";
import { mayBeLayer } from "../../probe/related-devices.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { generatedMountAt } from "../../probe/unit-files.ts";

/** Unmounts by mount point or by source. Each argument gets its outcomes, also if another one fails. */
export async function unmount(
  context: Context,
  names: readonly string[],
  options: TakeDownOptions,
): Promise<Outcome[]> {
  refuseUnawaitedEject(context, options);
  return releaseTargets(context, await takeDown(context, await planTakeDown(context, names, options)), options);
}

export function refuseUnawaitedEject({ block }: Context, { eject, lazy }: UnmountOptions): void {
  if (eject && (lazy || !block))
    throw new StcError(
      "invalid-argument",
      `--eject must wait until the disk is free, which ${lazy ? "--lazy" : "--no-block"} does not`,
    );
}

/** The second half of an unmount, which cannot be undone. Gives the outcomes of both halves. */
export async function releaseTargets(
  context: Context,
  { tasks, stopped, before }: TakenDown,
  options: UnmountOptions,
): Promise<Outcome[]> {
  const outcomes = new Set<Outcome>();
  for (const task of tasks) {
    for (const outcome of isTask(task) ? await releaseDevices(context, task, stopped, options, before) : [task])
      outcomes.add(outcome);
  }
  return [...outcomes];
}

/** Once a target's mounts are down, closes its layers, checks that its devices are free, and ejects its disks. */
async function releaseDevices(
  context: Context,
  task: Task,
  stopped: ReadonlyMap<string, readonly Outcome[]>,
  options: UnmountOptions,
  { table }: SystemMounts,
): Promise<Outcome[]> {
  const outcomes = [...stopped].flatMap(([where, outcome]) => (task.mountPoints.includes(where) ? outcome : []));
  const own = { what: task.source, where: task.directory, type: undefined, units: [], changed: false } as const;
  if (outcomes.some((outcome) => outcome.state === "failed")) return outcomes;
  const holder = task.directory !== undefined && outcomes.length === 0 ? table.holding(task.directory) : "/";
  if (holder !== "/")
    context.report.warn(`${task.directory} is not a mount point: it lies inside ${holder}, which stays mounted`);

  const ejected = (task.disks ?? []).map(
    (disk): Outcome => ({ ...own, what: disk.node, where: undefined, changed: true, state: "ejected" }),
  );
  const report = (changed: boolean): Outcome[] => [
    ...(outcomes.length + ejected.length > 0 ? outcomes : [{ ...own, changed, state: "unmounted" } as const]),
    ...ejected,
  ];
  if (context.dryRun || !context.block) return report(context.dryRun && Boolean(task.loops?.length));
  try {
    const lazily = outcomes.some((outcome) => outcome.state === "detached");
    const locked = !lazily && (await lockKeptVolumes(context, task));
    const layered = !lazily && task.devices.some((device) => mayBeLayer(device, context.host.scope));
    const closed =
      layered && (await (await import("../on-demand.ts")).closeLayers(context, task.devices, options.eject ?? false));
    // A loop device is left attached while a layer on it stays open.
    const isLoop = ({ device }: DeviceIdentity): boolean =>
      (task.loops ?? []).some((loop) => loop.devnum === device.devnum) &&
      [device, ...device.partitions].every(({ holders }) => holders.length === 0);
    const detached = (await detachLoops(context, task.devicesBefore.filter(isLoop))) || closed || locked;
    // closeLayers has reported on the task's own devices.
    const isReported = (device: BlockDevice): boolean =>
      layered && task.devices.some(({ devnum }) => devnum === device.devnum);
    const others = task.stacked.filter((device) => !isReported(device) && statPath(device.sysPath));
    if (others.length > 0) (await import("../on-demand.ts")).remindOfOpenDevices(context, others);
    if (lazily) return report(detached);
    const held = await findHeld(
      context,
      task.devicesBefore,
      detached || outcomes.length > 0 || Boolean(task.loops?.length),
    );
    // If only a mount point was named, it is unmounted as asked, and a device that is still busy is just a warning.
    if (held && task.source !== undefined) throw held;
    if (held) context.report.warn(held.message, held.details);
    for (const disk of task.disks ?? []) if (!task.loops?.includes(disk)) await eject(context, disk);
    return report(detached);
  } catch (error) {
    return [
      ...outcomes,
      failure(withPrefix(`cannot ${options.eject ? "eject" : "release"} ${task.argument}`, error), own),
    ];
  }
}

/** A volume that --persist has given a line is stc's to close, also when the boot has opened it. */
async function lockKeptVolumes(context: Context, { mountPoints, directory, stacked, devices }: Task): Promise<boolean> {
  if (!context.local || context.host.scope !== "system" || !isRoot()) return false;
  const places = [...mountPoints, ...(directory === undefined ? [] : [directory])];
  const required = places
    .flatMap((where) => generatedMountAt(where)?.options.split(",") ?? [])
    .flatMap((option) => /^x-systemd\.requires=(\/dev\/.*)/.exec(option)?.[1] ?? []);
  const open = [...stacked, ...devices].filter(({ name }) => name.startsWith("dm-")).map(({ path }) => path);
  const paths = [...new Set([...required, ...open])].filter((path) => statPath(path));
  if (paths.length === 0 || !statPath("/etc/crypttab")) return false;
  return (await import("../persist/kept-volumes.ts")).closeKeptVolumes(context, paths);
}
