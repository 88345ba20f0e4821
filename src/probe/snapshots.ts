import { isDevicePath } from "../base/paths.ts";
import { BlockDevice } from "./block-device.ts";
import { listFolder } from "./files.ts";
import { namesOfFile } from "./loops.ts";
import { devicesAbove, fileSystemMembers } from "./related-devices.ts";
import type { Source } from "./source.ts";
import type { MountRecord, SystemMounts } from "./system-mounts.ts";

/** Every mapping, array and volume group in a snapshot is named so. udev's rules find them by it. */
export const TEMPORARY_PREFIX = "stc_tmp_";

export const SNAPSHOT_UUID_PREFIX = "STC-SNAPSHOT-";

/** Whether a device is a snapshot of stc's, or is built on one. */
export function isTemporary(device: BlockDevice): boolean {
  const { disk } = device;
  return disk.attribute("dm/name")?.startsWith(TEMPORARY_PREFIX) || disk.slaves.some(isTemporary);
}

/** The mounts and automounts on the snapshots that a write to this source would change. */
export async function mountsOnSnapshotsOf(source: Source, systemMounts: SystemMounts): Promise<MountRecord[]> {
  if (source.kind !== "image" && !source.device) return [];
  const names = listFolder("/dev/mapper").filter((name) => name.startsWith(TEMPORARY_PREFIX));
  if (names.length === 0) return [];
  const devices = source.device ? await fileSystemMembers(source.device, source.signature) : [];
  const paths = source.device
    ? [...devices.flatMap(pathsWrittenThrough), ...source.device.partitions.map(({ node }) => node)]
    : [source.what];
  const isWritten = ({ readOnly, backingFile }: BlockDevice): boolean =>
    readOnly && backingFile !== undefined && paths.some(namesOfFile(backingFile, systemMounts.table));
  const snapshots = names
    .flatMap((name) => BlockDevice.byPath(`/dev/mapper/${name}`) ?? [])
    .filter((device) => device.attribute("dm/uuid")?.startsWith(SNAPSHOT_UUID_PREFIX) && device.slaves.some(isWritten));
  return systemMounts.ofDevices(devicesAbove(snapshots)).filter(({ state }) => state !== "planned");
}

/** The nodes and files that a write to a device reaches. */
function pathsWrittenThrough(device: BlockDevice): string[] {
  if (isTemporary(device)) return [];
  const { node, slaves, backingFile } = device.disk;
  const behind = backingFile !== undefined && isDevicePath(backingFile) ? BlockDevice.byPath(backingFile) : undefined;
  return [device.node, node, backingFile ?? node, ...[...slaves, behind ?? []].flat().flatMap(pathsWrittenThrough)];
}
