import { BlockDevice, uniqueDevices } from "./block-device.ts";
import { listFolder, statPath } from "./files.ts";

/** A device that the kernel builds from others. */
export interface Mapping {
  readonly kind: "luks" | "verity" | "lv" | "raid" | "loop" | "other";
  /** A mapping's name, an array's UUID as 32 hex digits, or a loop device's file. */
  readonly identity: string;
}

const RUNNING = /^(clean|active|active-idle|write-pending|readonly|read-auto|broken)$/;

export function mappingOf(device: BlockDevice): Mapping | undefined {
  const { name, backingFile } = device;
  if (backingFile !== undefined) return { kind: "loop", identity: backingFile };
  if (name.startsWith("md") && (device.attribute("md/array_state") ?? "clear") !== "clear") {
    return { kind: "raid", identity: hexDigits(device.udev?.("MD_UUID") ?? device.attribute("md/uuid") ?? "") };
  }
  const identity = name.startsWith("dm-") ? device.attribute("dm/name") : undefined;
  if (identity === undefined) return undefined;
  const uuid = device.attribute("dm/uuid") ?? "";
  if (uuid.startsWith("CRYPT-")) return { kind: uuid.startsWith("CRYPT-VERITY") ? "verity" : "luks", identity };
  return { kind: uuid.startsWith("LVM-") ? "lv" : "other", identity };
}

export function hexDigits(uuid: string): string {
  return uuid.replace(/[:-]/g, "").toLowerCase();
}

/** By sysfs, which knows of a mapping before udev has made its link. */
export function mappingNamed(name: string): BlockDevice | undefined {
  return listFolder("/sys/block")
    .flatMap((entry) => (entry.startsWith("dm-") && BlockDevice.byName(entry)) || [])
    .find((device) => device.attribute("dm/name") === name);
}

/** An array that has only some of its members is there, but does not run. */
export function isRunningArray(device: BlockDevice): boolean {
  return RUNNING.test(device.attribute("md/array_state") ?? "");
}

/** Whether a device that is still set up has lost what it needs to hold its data. */
export function isDefunct(device: BlockDevice): boolean {
  const { disk } = device;
  if (!statPath(device.sysPath) || (disk.size === 0 && !disk.name.startsWith("md"))) return true;
  if (!/^(md|dm-)/.test(disk.name)) return false;
  const alive = disk.slaves.filter((lower) => !isDefunct(lower)).length;
  if (alive === 0) return true;
  if (disk.name.startsWith("dm-")) return alive < listFolder(`${disk.sysPath}/slaves`).length;
  const wanted = Number.parseInt(disk.attribute("md/raid_disks") ?? "1", 10);
  const spare = { raid1: wanted - 1, raid4: 1, raid5: 1, raid6: 2, raid10: wanted / 2 }[
    disk.attribute("md/level") ?? ""
  ];
  return disk.attribute("md/array_state") === "broken" || alive < wanted - (spare ?? 0);
}

/** The disks, partitions and loop devices at the bottom of these. */
export function bottomDevices(devices: readonly BlockDevice[]): BlockDevice[] {
  const below = (device: BlockDevice): BlockDevice[] =>
    /^(md|dm-)/.test(device.name) ? device.disk.slaves.flatMap(below) : [device];
  return uniqueDevices(devices.flatMap(below));
}
