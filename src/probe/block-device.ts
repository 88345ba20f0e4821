import { closeSync, constants, openSync } from "node:fs";
import { basename, dirname } from "node:path";
import { errnoName } from "../base/error.ts";
import { trace } from "../base/trace.ts";
import { listFolder, readAttribute, readLink, readText, statPath } from "./files.ts";

/** Gives the value of a property of udev's. An empty one is none. */
export type Properties = (name: string) => string | undefined;

const BY_NUMBER = "/sys/dev/block";
const SECTOR_BYTES = 512;

/** A block device as sysfs and the udev database show it. Each fact is read when asked for; the device is not opened. */
export class BlockDevice {
  readonly name: string;
  private partition: boolean | undefined;
  private whole: BlockDevice | undefined;
  private properties: Properties | undefined | null = null;

  private constructor(
    readonly devnum: string,
    readonly sysPath: string,
  ) {
    this.name = sysPath.slice(sysPath.lastIndexOf("/") + 1);
  }

  static all(): BlockDevice[] {
    return listFolder(BY_NUMBER).flatMap((devnum) => BlockDevice.byNumber(devnum) ?? []);
  }

  static byNumber(devnum: string): BlockDevice | undefined {
    const link = readLink(`${BY_NUMBER}/${devnum}`);
    return link === undefined ? undefined : new BlockDevice(devnum, `/sys${link.slice("../..".length)}`);
  }

  static byName(name: string): BlockDevice | undefined {
    const devnum = readAttribute(`/sys/class/block/${name}/dev`);
    return devnum === undefined ? undefined : BlockDevice.byNumber(devnum);
  }

  /** Any node of the device, or a symlink to one. */
  static byPath(path: string): BlockDevice | undefined {
    const stats = statPath(path);
    return stats?.isBlockDevice() ? BlockDevice.byNumber(formatDevnum(stats.rdev)) : undefined;
  }

  get node(): string {
    return `/dev/${this.name.replaceAll("!", "/")}`;
  }

  /** The node, or for a mapping its name in /dev/mapper, which unlike dm-N stays the same from one set-up to the next. */
  get path(): string {
    const mapping = this.name.startsWith("dm-") ? this.attribute("dm/name") : undefined;
    return mapping !== undefined && statPath(`/dev/mapper/${mapping}`) ? `/dev/mapper/${mapping}` : this.node;
  }

  /** Undefined until udev has seen the device. */
  get udev(): Properties | undefined {
    if (this.properties === null) {
      trace("probe", "udev's record of", this.node);
      const record = readText(`/run/udev/data/b${this.devnum}`);
      this.properties = record === undefined ? undefined : parseProperties(record, "E:");
    }
    return this.properties;
  }

  get model(): string | undefined {
    const known = this.udev?.("ID_MODEL_FROM_DATABASE") ?? this.udev?.("ID_MODEL");
    return known ?? (this.disk.attribute("device/model")?.trim() || undefined);
  }

  get size(): number {
    return Number(this.attribute("size") ?? 0) * SECTOR_BYTES;
  }

  /** A drive keeps the size of its last disc, so there udev's record decides. */
  get hasMedium(): boolean {
    return this.size > 0 && (!this.udev?.("ID_CDROM") || this.udev("ID_CDROM_MEDIA") !== undefined);
  }

  /** Whether it has been pulled, has lost its medium, or has been given up by its driver. */
  get isGone(): boolean {
    return this.size === 0 || /offline$/.test(this.disk.attribute("device/state") ?? "");
  }

  get readOnly(): boolean {
    return this.attribute("ro") === "1";
  }

  get isPartition(): boolean {
    this.partition ??= !this.sysPath.endsWith(`/block/${this.name}`) && this.attribute("partition") !== undefined;
    return this.partition;
  }

  /** The whole disk: the device itself, unless it is a partition. */
  get disk(): BlockDevice {
    this.whole ??= (this.isPartition ? BlockDevice.byName(basename(dirname(this.sysPath))) : undefined) ?? this;
    return this.whole;
  }

  /** The kernel's flag for sticks, cards and discs. */
  get removable(): boolean {
    return this.disk.attribute("removable") === "1";
  }

  /** Removable, or a fixed disk on a plug: USB hard disks and SD cards do not set the flag. */
  get external(): boolean {
    return this.removable || /\/usb\d+\//.test(this.sysPath) || this.disk.attribute("device/type") === "SD";
  }

  /** The file behind a loop device. */
  get backingFile(): string | undefined {
    return this.name.startsWith("loop") ? this.attribute("loop/backing_file") : undefined;
  }

  get partitions(): BlockDevice[] {
    return devicesByName(listFolder(this.sysPath).filter((entry) => entry.startsWith(this.name)));
  }

  /** The mappings and arrays that are built on this device. */
  get holders(): BlockDevice[] {
    return devicesByName(listFolder(`${this.sysPath}/holders`));
  }

  /** The devices that this mapping or array is built on. */
  get slaves(): BlockDevice[] {
    return devicesByName(listFolder(`${this.sysPath}/slaves`));
  }

  attribute(name: string): string | undefined {
    return readAttribute(`${this.sysPath}/${name}`);
  }

  /** The kernel's own answer to "does anything hold this?", in any namespace. Undefined if we may not ask. */
  isClaimed(): boolean | undefined {
    trace("probe", "exclusive open of", this.node);
    try {
      closeSync(openSync(this.node, constants.O_RDONLY | constants.O_EXCL | constants.O_NONBLOCK));
      return false;
    } catch (error) {
      return errnoName(error) === "EBUSY" ? true : undefined;
    }
  }
}

/** Reads KEY=value lines, as udev's records and `blkid -o udev` have them. Most of them are never asked for. */
export function parseProperties(text: string, prefix = ""): Properties {
  return (name) => {
    for (let at = text.indexOf(name); at >= 0; at = text.indexOf(name, at + 1)) {
      const line = at - prefix.length;
      const equals = at + name.length;
      if (text[equals] !== "=" || !text.startsWith(prefix, line) || (line !== 0 && text[line - 1] !== "\n")) continue;
      const end = text.indexOf("\n", equals);
      return text.slice(equals + 1, end < 0 ? undefined : end) || undefined;
    }
    return undefined;
  };
}

/** MAJOR:MINOR of a dev_t, as stat gives it. */
export function formatDevnum(dev: number): string {
  return `${(dev >>> 8) & 0xfff}:${(dev & 0xff) | ((dev >>> 12) & 0xfff00)}`;
}

export function uniqueDevices(devices: readonly BlockDevice[]): BlockDevice[] {
  return [...new Map(devices.map((device) => [device.devnum, device])).values()];
}

function devicesByName(names: readonly string[]): BlockDevice[] {
  return names.flatMap((name) => BlockDevice.byName(name) ?? []);
}
