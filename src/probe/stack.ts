import type { Attachments } from "./attachments.ts";
import { BlockDevice, uniqueDevices } from "./block-device.ts";
import { loopsNamed, loopsOnOtherFiles } from "./loops.ts";
import { type Signature, signaturesOf } from "./signature.ts";
import { areMembers } from "./tag.ts";

/** These devices and all that is built on them: partitions, mappings and arrays. Lower devices come first. */
export function devicesAbove(devices: readonly BlockDevice[]): BlockDevice[] {
  if (devices.length === 0) return [];
  const above = devices.flatMap((device) => [...device.partitions, ...device.holders, ...loopsNamed(device.node)]);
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

/**
 * The loop devices on an image. sysfs shows only a path, which may be that of another namespace's file, so the inode
 * decides for each device that is not mounted here.
 */
export async function loopsOfImage(path: string, seen: Attachments): Promise<BlockDevice[]> {
  const named = loopsNamed(path, seen.table);
  const doubtful = named.filter((loop) => !seen.ofDevices(devicesAbove([loop])).some(({ entry }) => entry));
  const strangers = doubtful.length > 0 ? await loopsOnOtherFiles(doubtful, path) : [];
  return named.filter((loop) => !strangers.includes(loop));
}

/** The device and the other members of its btrfs, mounted or not. */
export async function fileSystemMembers(device: BlockDevice, signature: Signature | undefined): Promise<BlockDevice[]> {
  if (signature?.type !== "btrfs") return [device];
  const others = [...(await signaturesOf(BlockDevice.all()))].filter(([, other]) => areMembers([signature, other]));
  return [device, ...others.map(([member]) => member)];
}
