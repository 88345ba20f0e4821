import { basename } from "node:path";
import { isDevicePath } from "../base/paths.ts";
import { shellWord } from "../base/shell-word.ts";
import type { Trouble } from "../base/trouble.ts";
import { isCritical } from "../base/trouble.ts";
import { isBind, isReadOnly } from "../systemd/unit/mount-options.ts";
import { BlockDevice } from "./block-device.ts";
import { listFolder, readAttribute, readText, statPath } from "./files.ts";
import type { MountEntry } from "./mountinfo.ts";
import type { MountRecord, SystemMounts } from "./system-mounts.ts";
import { optionsOfUnit } from "./unit-source.ts";

/** These make themselves read-only after an error, and for no other reason. */
const TURNS_READ_ONLY = /^(ext[234]|vfat|msdos|exfat|btrfs|f2fs|jfs|nilfs2)$/;

/** How many disks each profile of btrfs can lose. Any other can lose none. */
const SPARE_DISKS: Readonly<Record<string, number>> = {
  raid1: 1,
  raid10: 1,
  raid5: 1,
  raid6: 2,
  raid1c3: 2,
  raid1c4: 3,
};

export const DISK_GONE: Trouble = { severity: "critical", code: "disk-gone", cause: "is dead (its disk is gone)" };

/** What mountinfo and sysfs tell of a mounted file system. The file system itself is not touched. */
export function fileSystemTroubles(record: MountRecord, entry: MountEntry, systemMounts: SystemMounts): Trouble[] {
  const [device] = record.devices;
  const btrfs = entry.type === "btrfs" ? btrfsFolder(entry, device, systemMounts) : undefined;
  const disks = btrfs ? btrfsDiskTroubles(btrfs) : hasLostDisk(entry, device) ? [DISK_GONE] : [];
  if (disks.some(isCritical)) return disks;
  const errors = btrfs ? btrfsErrors(btrfs, entry.where) : ext4Errors(entry, device);
  if (!isReadOnlyAfterError(entry, errors !== undefined, systemMounts)) return [...disks, ...(errors ? [errors] : [])];
  return [
    { severity: "critical", code: "read-only", cause: "went read-only after an error", since: errors?.since },
    ...disks,
  ];
}

/** The options of a mount that has broken, without those that the kernel or a failed repair has added since. */
export function withoutErrorFlags(entry: MountEntry, wasWritable: boolean = entry.options[0] === "rw"): MountEntry {
  const added = ["emergency_ro", "shutdown", ...(wasWritable ? ["ro", "rw"] : [])];
  const options = [...(wasWritable ? ["rw"] : []), ...entry.options.filter((option) => !added.includes(option))];
  return { ...entry, options, superblockReadOnly: options.includes("ro") };
}

/** In a container, sysfs may not show the disks at all. */
function hasLostDisk({ devnum, source }: MountEntry, device: BlockDevice | undefined): boolean {
  if (device) return device.isGone;
  const isOnDisk = !devnum.startsWith("0:") && isDevicePath(source) && !/^\/dev\/(mtd|ubi)/.test(source);
  return isOnDisk && listFolder("/sys/dev/block").length > 0;
}

/** A remount marks the mount that it was given too, whereas an error changes only the file system. */
function isReadOnlyAfterError(entry: MountEntry, hasErrors: boolean, systemMounts: SystemMounts): boolean {
  const isWritable = ({ options }: MountEntry): boolean => options[0] === "rw";
  if (entry.options.includes("emergency_ro")) return isWritable(entry);
  if (!entry.superblockReadOnly || !TURNS_READ_ONLY.test(entry.type)) return false;
  if (entry.type.startsWith("ext") && !hasErrors) return false;
  if (isWritable(entry)) return systemMounts.table.sharingSuperblock(entry).every(isWritable);
  // stc restart leaves a file system read-only that its check could not repair.
  const unit = hasErrors ? systemMounts.configuredAt(entry.where) : undefined;
  return (
    unit !== undefined &&
    !isReadOnly(optionsOfUnit(unit)) &&
    !isBind(optionsOfUnit(unit), unit.type) &&
    entry.type !== "btrfs"
  );
}

/** ext4 keeps the count in its superblock until it is checked. */
function ext4Errors({ type }: MountEntry, device: BlockDevice | undefined): Trouble | undefined {
  const read = (name: string): number => Number(readAttribute(`/sys/fs/ext4/${device?.name}/${name}`) ?? 0);
  const count = type.startsWith("ext") && device ? read("errors_count") : 0;
  if (count === 0) return undefined;
  const first = read("first_error_time");
  return { ...countedErrors(count), since: first > 0 ? new Date(first * 1000).toISOString() : undefined };
}

function countedErrors(count: number): Trouble {
  return { severity: "warning", code: "errors", cause: `has counted ${count} ${count === 1 ? "error" : "errors"}` };
}

/** Its folder in sysfs still lists a disk that has been pulled. */
function btrfsFolder(
  { source, where }: MountEntry,
  device: BlockDevice | undefined,
  systemMounts: SystemMounts,
): string | undefined {
  const folders = listFolder("/sys/fs/btrfs").map((uuid) => `/sys/fs/btrfs/${uuid}`);
  const named = (name: string): string | undefined =>
    folders.find((folder) => basename(folder) === name || listFolder(`${folder}/devices`).includes(name));
  if (source !== "<missing disk>") return named(device?.name ?? basename(source));
  // Newer kernels no longer name the disk once it is gone. Without a unit that does, the worst candidate is taken.
  const lacking = folders.filter((folder) => btrfsDiskTroubles(folder).length > 0);
  const ofUnit = named(basename(systemMounts.configuredAt(where)?.what ?? ""));
  return (
    lacking.find((folder) => folder === ofUnit) ??
    lacking.find((folder) => btrfsDiskTroubles(folder).some(isCritical)) ??
    lacking[0]
  );
}

function btrfsDiskTroubles(folder: string): Trouble[] {
  const isThere = (name: string): boolean =>
    statPath(`${folder}/devices/${name}`) !== undefined && BlockDevice.byName(name)?.isGone === false;
  const linked = listFolder(`${folder}/devices`);
  const all = Math.max(listFolder(`${folder}/devinfo`).length, linked.length);
  const lost = all - linked.filter(isThere).length;
  if (lost === 0) return [];
  const profiles = ["data", "mixed"].flatMap((kind) => listFolder(`${folder}/allocation/${kind}`));
  const spare = Math.min(
    ...profiles.filter((name) => /^(raid|single|dup)/.test(name)).map((name) => SPARE_DISKS[name] ?? 0),
  );
  // A btrfs that was mounted without a disk does not need it, whatever profile its new data has.
  const isPulled = linked.some((name) => !isThere(name));
  if (lost === all || (isPulled && lost > spare)) return [DISK_GONE];
  const cause = `is degraded (its btrfs has ${all - lost} of ${all} disks)`;
  return [
    {
      severity: "warning",
      code: "degraded",
      cause,
      remedy: "Plug the disk in again, or replace it with btrfs replace.",
    },
  ];
}

function btrfsErrors(folder: string, where: string): Trouble | undefined {
  const counters = listFolder(`${folder}/devinfo`).flatMap(
    (id) => readText(`${folder}/devinfo/${id}/error_stats`)?.match(/\d+/g) ?? [],
  );
  const count = counters.reduce((sum, counter) => sum + Number(counter), 0);
  const remedy = `Run btrfs scrub, and then: btrfs device stats --reset ${shellWord(where)}`;
  return count > 0 ? { ...countedErrors(count), remedy } : undefined;
}
