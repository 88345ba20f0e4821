import { StcError } from "../../base/error.ts";
import { isBelow } from "../../base/paths.ts";
import type { Context } from "../../jobs/context.ts";
import { type BlockDevice, uniqueDevices } from "../../probe/block-device.ts";
import type { DeviceIdentity } from "../../probe/identity.ts";
import { identityOf } from "../../probe/identity.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { readTransientUnit } from "../../probe/unit-files.ts";
import { pathUnitName } from "../../systemd/unit/name.ts";
import { GROUP_VARIABLE, groupName } from "../../systemd/unit/own-names.ts";
import { resolveTarget, type Target } from "../target.ts";
import { refuseCopy } from "./copies.ts";
import type { Dependents } from "./dependents.ts";
import { widenToDisks } from "./eject.ts";
import type { StopMode } from "./stop-mount.ts";

export interface UnmountOptions extends StopMode {
  readonly recursive?: boolean | undefined;
  /** Takes along what the command that mounted a place has also mounted below it. */
  readonly withGroup?: boolean | undefined;
  readonly eject?: boolean | undefined;
  /** Also remove the lines that --persist has written, from /etc/fstab or from `fstab`. */
  readonly forget?: boolean | undefined;
  readonly fstab?: string | undefined;
}

/** An argument, resolved, with its devices as they were before. */
export interface Task extends Target {
  readonly disks?: readonly BlockDevice[];
  readonly devicesBefore: readonly DeviceIdentity[];
  /** The mappings and arrays that its mounts lie on. */
  readonly stacked: readonly BlockDevice[];
}

/** Finds all that an argument stands for, or refuses it. Nothing is changed. */
export async function prepare(
  context: Context,
  name: string,
  options: UnmountOptions,
  systemMounts: SystemMounts,
  dependents: Dependents,
): Promise<Task> {
  const found = await resolveTarget(context, name, systemMounts);
  const target = options.eject ? widenToDisks(context, found, systemMounts) : found;
  if (target.mountPoints.includes("/")) {
    throw new StcError(
      "invalid-argument",
      target.directory === "/" ? "it is the root file system" : "it holds the root file system",
    );
  }
  const [hidden] = target.hidden ?? [];
  if (hidden) {
    throw new StcError("conflict", `its mount at ${hidden.where} is hidden by the one on ${hidden.hiddenBy}`, {
      remedy: "Unmount the one on top first.",
    });
  }
  // The partitions of a disk may lie side by side in a directory that is no mount point itself.
  const { directory } = target;
  const below =
    directory !== undefined && target.mountPoints.length === 0
      ? systemMounts.table.paths.filter((path) => isBelow(path, directory))
      : [];
  const inside =
    directory === undefined || !options.withGroup ? [] : [...below, ...systemMounts.table.mountsInside(directory)];
  const group = inside.filter((path) => isInGroup(context, path, directory ?? ""));
  const others = below.filter((path) => !group.includes(path));
  if (others.length > 0 && !options.recursive)
    throw inTheWayError("it is no mount point, but mounts lie below it", others);
  const mountPoints = options.recursive
    ? await dependents.closure([...target.mountPoints, ...below])
    : [...target.mountPoints, ...group];
  // Stopping a mount unit removes every mount that is stacked on its path.
  const foreign =
    target.source === undefined || options.recursive
      ? []
      : mountPoints.flatMap((where) => otherFileSystems(target, where, systemMounts));
  if (foreign.length > 0) {
    throw new StcError("conflict", "another file system shares its mount point", {
      details: foreign,
      remedy: "Unmount them together, by the mount point or with --recursive.",
    });
  }
  const used = mountPoints.flatMap((where) => systemMounts.at(where)).flatMap(({ devices }) => devices);
  return {
    ...target,
    mountPoints,
    devicesBefore: uniqueDevices([...target.devices, ...used]).map(identityOf),
    stacked: uniqueDevices(used.flatMap(virtualBelow)),
  };
}

function isInGroup({ host }: Context, where: string, group: string): boolean {
  return readTransientUnit(pathUnitName(where, "mount"), host.scope)?.variable(GROUP_VARIABLE) === groupName(group);
}

function virtualBelow(device: BlockDevice): BlockDevice[] {
  const lower = device.disk.slaves;
  return lower.length === 0 ? [] : [device.disk, ...lower.flatMap(virtualBelow)];
}

/** The file systems that are stacked on one mount point with the target's own. */
function otherFileSystems({ devices, source = "" }: Target, where: string, systemMounts: SystemMounts): string[] {
  const stack = systemMounts.at(where);
  if (stack.length < 2) return [];
  const own = [...systemMounts.ofDevices(devices), ...systemMounts.ofName(source)].map(({ entry }) => entry?.id);
  return stack.filter(({ entry }) => !own.includes(entry?.id)).map(({ what }) => `${what} at ${where}`);
}

/** Refuses a task that would take down mounts which are not among `named`. */
export async function refuseUnnamed(
  task: Task,
  requested: ReadonlySet<string>,
  dependents: Dependents,
  { table }: SystemMounts,
): Promise<Task> {
  const inTheWay = (await dependents.closure(task.mountPoints)).filter((where) => !requested.has(where));
  if (inTheWay.length > 0) throw inTheWayError("other mounts lie below it or depend on it", inTheWay);
  for (const where of task.mountPoints) refuseCopy(where, requested, table);
  return task;
}

function inTheWayError(message: string, details: readonly string[]): StcError {
  return new StcError("busy", message, {
    details,
    remedy: "Unmount these first, or all together with -R (--recursive).",
  });
}
