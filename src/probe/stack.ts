import { runProgram } from "../run.ts";
import type { Attachments } from "./attachments.ts";
import { BlockDevice, uniqueDevices } from "./block-device.ts";
import { listFolder, statPath } from "./files.ts";
import type { Signature } from "./signature.ts";
import { signaturesOf } from "./signature.ts";
import { areMembers } from "./tag.ts";

/** These devices and all that is built on them: partitions, mappings and arrays. Lower devices come first. */
export function devicesAbove(devices: readonly BlockDevice[]): BlockDevice[] {
  if (devices.length === 0) return [];
  const above = devices.flatMap((device) => [...device.partitions, ...device.holders, ...loopsOf(device.node)]);
  return uniqueDevices([...devices, ...devicesAbove(uniqueDevices(above))]);
}

/** A mapping, an array, or a loop device with a number like those that stc chooses; or a partition of one. */
export function mayBeLayer({ name }: BlockDevice): boolean {
  return /^(dm-|md|loop\d{4})/.test(name);
}

/** The whole disks that a device rests on. */
export function disksBelow(device: BlockDevice): BlockDevice[] {
  const lower = device.disk.slaves;
  return lower.length === 0 ? [device.disk] : uniqueDevices(lower.flatMap(disksBelow));
}

export function attachedLoops(): BlockDevice[] {
  return listFolder("/sys/block")
    .flatMap((name) => (name.startsWith("loop") && BlockDevice.byName(name)) || [])
    .filter((loop) => loop.backingFile !== undefined);
}

/** The loop devices on a file, by its canonical path; also if it has been deleted, or was attached by a hard link. */
function loopsOf(path: string): BlockDevice[] {
  const file = statPath(path);
  return attachedLoops().filter(({ backingFile = "" }) => {
    if (backingFile === path || (!file && backingFile === `${path} (deleted)`)) return true;
    const other = file && file.nlink > 1 ? statPath(backingFile) : undefined;
    return other !== undefined && other.ino === file?.ino && other.dev === file.dev;
  });
}

/** The same for an image. sysfs shows only a path, which may be another namespace's, so losetup checks the inode. */
export async function loopsOfImage(path: string, seen: Attachments): Promise<BlockDevice[]> {
  const loops = loopsOf(path);
  if (loops.every((loop) => seen.ofDevices(devicesAbove([loop])).length > 0) || !statPath(path)) return loops;
  const { stdout } = await runProgram(["losetup", "--noheadings", "--output=NAME", "--associated", path]);
  return loops.filter((loop) => stdout.split(/\s+/).includes(loop.node));
}

/** The device and the other members of its btrfs, mounted or not. */
export async function fileSystemMembers(device: BlockDevice, signature: Signature | undefined): Promise<BlockDevice[]> {
  if (signature?.type !== "btrfs") return [device];
  const others = [...(await signaturesOf(BlockDevice.all()))].filter(([, other]) => areMembers([signature, other]));
  return [device, ...others.map(([member]) => member)];
}
