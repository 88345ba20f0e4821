import { StcError } from "../../error.ts";
import { isBelow } from "../../paths.ts";
import type { Attachments } from "../../probe/attachments.ts";
import { type BlockDevice, uniqueDevices } from "../../probe/block-device.ts";
import { mayBeLayer } from "../../probe/stack.ts";
import type { Session } from "../session.ts";
import { resolveTarget, type Target } from "../target.ts";
import { refuseCopy } from "./copies.ts";
import type { Dependents } from "./dependents.ts";

import { type Watched, watch } from "./settle.ts";
import type { StopMode } from "./stop-mount.ts";

export interface UnmountOptions extends StopMode {
  readonly recursive?: boolean | undefined;
  readonly eject?: boolean | undefined;
}

/** An argument, resolved, with its devices as they were before. */
export interface Task extends Target {
  readonly disks?: readonly BlockDevice[];
  readonly watched: readonly Watched[];
  /** The encrypted volumes that its mounts lie on. */
  readonly volumes: readonly BlockDevice[];
}

/** Finds all that an argument stands for, or refuses it. Nothing is changed. */
export async function prepare(
  session: Session,
  name: string,
  options: UnmountOptions,
  seen: Attachments,
  dependents: Dependents,
): Promise<Task> {
  const found = await resolveTarget(session, name, seen);
  const target = options.eject ? (await import("./eject.ts")).widenToDisks(session, found, seen) : found;
  if (target.places.includes("/")) {
    throw new StcError(target.directory === "/" ? "it is the root file system" : "it holds the root file system");
  }
  const [hidden] = target.hidden ?? [];
  if (hidden) {
    throw new StcError(`its mount at ${hidden.where} is hidden by the one on ${hidden.hiddenBy}`, {
      remedy: "Unmount the one on top first.",
    });
  }
  // The partitions of a disk may lie side by side in a directory that is no mount point itself.
  const { directory } = target;
  const below =
    directory !== undefined && target.places.length === 0
      ? seen.table.paths.filter((path) => isBelow(path, directory))
      : [];
  if (below.length > 0 && !options.recursive)
    throw inTheWayError("it is no mount point, but mounts lie below it", below);
  const places = options.recursive ? await dependents.closure([...target.places, ...below]) : target.places;
  // Stopping a mount unit removes every mount that is stacked on its path.
  const foreign =
    target.source === undefined || options.recursive ? [] : places.flatMap((where) => strangers(target, where, seen));
  if (foreign.length > 0) {
    throw new StcError("another file system shares its mount point", {
      details: foreign,
      remedy: "Unmount them together, by the mount point or with --recursive.",
    });
  }
  const used = places.flatMap((where) => seen.at(where)).flatMap(({ devices }) => devices);
  return {
    ...target,
    places,
    watched: uniqueDevices([...target.devices, ...used]).map(watch),
    volumes: uniqueDevices(used.flatMap(encryptedBelow)),
  };
}

function encryptedBelow(device: BlockDevice): BlockDevice[] {
  if (!mayBeLayer(device)) return [];
  const own = device.attribute("dm/uuid")?.match(/^CRYPT-(?!VERITY|SUBDEV)/) ? [device] : [];
  return [...own, ...device.disk.slaves.flatMap(encryptedBelow)];
}

function strangers({ devices, source }: Target, where: string, seen: Attachments): string[] {
  const stack = seen.at(where);
  const own = new Set(devices.map((device) => device.devnum));
  const others = stack.filter((one) => one.what !== source && !one.devices.some((device) => own.has(device.devnum)));
  return stack.length > 1 ? others.map(({ what }) => `${what} at ${where}`) : [];
}

/** Refuses a task that would take down mounts which are not among `named`. */
export async function refuseUnnamed(
  task: Task,
  named: ReadonlySet<string>,
  dependents: Dependents,
  { table }: Attachments,
): Promise<Task> {
  const inTheWay = (await dependents.closure(task.places)).filter((where) => !named.has(where));
  if (inTheWay.length > 0) throw inTheWayError("other mounts lie below it or depend on it", inTheWay);
  for (const where of task.places) refuseCopy(where, named, table);
  return task;
}

function inTheWayError(message: string, details: readonly string[]): StcError {
  return new StcError(message, { details, remedy: "Unmount these first, or all together with -R (--recursive)." });
}
