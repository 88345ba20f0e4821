import { isDevicePath } from "../base/paths.ts";
import type { Signature } from "../formats/signature.ts";
import type { Host } from "../systemd/bus/host.ts";
import { BlockDevice, uniqueDevices } from "./block-device.ts";
import { readLink } from "./files.ts";
import { loopsByDeletedLink, loopsNamed, loopsOnOtherFiles } from "./loops.ts";
import { filesOfNbd } from "./nbd.ts";
import { signaturesOf } from "./signature.ts";
import type { SystemMounts } from "./system-mounts.ts";
import { areMembers } from "./tag.ts";
import { hasLayerUnits } from "./unit-files.ts";

/** These devices and all that is built on them: partitions, mappings and arrays. Lower devices come first. */
export function devicesAbove(devices: readonly BlockDevice[]): BlockDevice[] {
  if (devices.length === 0) return [];
  const above = devices.flatMap((device) => [...device.partitions, ...device.holders, ...loopsNamed(device.node)]);
  return uniqueDevices([...devices, ...devicesAbove(uniqueDevices(above))]);
}

/** Whether a device is built from others, or may be the work of a unit of stc's. If not, no layer's code need be loaded. */
export function mayBeLayer(device: BlockDevice, scope: Host["scope"]): boolean {
  if (!device.sysPath.includes("/virtual/")) return false;
  return /^(dm-|md)/.test(device.name) || hasLayerUnits(scope);
}

/** The disks and partitions at the bottom of these, and the devices there that are built on files. */
export function bottomDevices(devices: readonly BlockDevice[]): BlockDevice[] {
  const below = (device: BlockDevice): BlockDevice[] => {
    const lower = device.disk.slaves;
    return lower.length > 0 ? lower.flatMap(below) : [device];
  };
  return uniqueDevices(devices.flatMap(below));
}

/** The whole disks that a device is built on. */
export function disksBelow(device: BlockDevice): BlockDevice[] {
  const lower = device.disk.slaves;
  return lower.length === 0 ? [device.disk] : uniqueDevices(lower.flatMap(disksBelow));
}

/** The image files that a device is built on, through any layers, and through a loop device on another device. */
export function filesBelow(device: BlockDevice): string[] {
  return disksBelow(device).flatMap((disk) => {
    const file = disk.backingFile;
    const lower = file !== undefined && isDevicePath(file) ? BlockDevice.byPath(file) : undefined;
    return lower ? filesBelow(lower) : (file ?? filesOfNbd(disk).flatMap((link) => readLink(link) ?? []));
  });
}

/**
 * The loop devices on an image. sysfs shows only a path, which may be that of another namespace's file, so the inode
 * decides for each device that is not mounted here.
 */
export async function loopsOfImage(path: string, systemMounts: SystemMounts): Promise<BlockDevice[]> {
  const candidates = loopsNamed(path, systemMounts.table);
  const doubtful = candidates.filter(
    (loop) => !systemMounts.ofDevices(devicesAbove([loop])).some(({ entry }) => entry),
  );
  const unrelated = doubtful.length > 0 ? await loopsOnOtherFiles(doubtful, path) : [];
  return [
    ...candidates.filter((loop) => !unrelated.includes(loop)),
    ...(await loopsByDeletedLink(path, systemMounts.table)),
  ];
}

/** The device and the other members of its btrfs, mounted or not. */
export async function fileSystemMembers(device: BlockDevice, signature: Signature | undefined): Promise<BlockDevice[]> {
  if (signature?.type !== "btrfs") return [device];
  const others = [...(await signaturesOf(BlockDevice.all()))].filter(([, other]) => areMembers([signature, other]));
  return [device, ...others.map(([member]) => member)];
}

/** These devices, and each device that they are built on. */
export function withDevicesBelow(devices: readonly BlockDevice[]): BlockDevice[] {
  return uniqueDevices(devices.flatMap((device) => [device, ...withDevicesBelow(device.disk.slaves)]));
}
