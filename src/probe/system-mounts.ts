import { isDevicePath, withoutRootLink } from "../base/paths.ts";
import type { Host } from "../systemd/bus/host.ts";
import { BlockDevice } from "./block-device.ts";
import { listFolder } from "./files.ts";
import { namesOfFile } from "./loops.ts";
import { MountTable } from "./mount-table.ts";
import { type MountEntry, readMountinfo } from "./mountinfo.ts";
import { resolvePath } from "./resolve-path.ts";
import { namesShareOf } from "./share.ts";
import {
  type ConfiguredMount,
  configuredMountAt,
  lowestPath,
  mayBeLayerPath,
  pathsBelow,
  transientMounts,
} from "./unit-files.ts";

/** One tie between a source and a mount point. */
export interface MountRecord {
  readonly where: string;
  /** The source by the name that its user knows: the image, not its loop device. */
  readonly what: string;
  readonly type: string | undefined;
  /** "planned" is a transient unit that is neither mounted nor armed: it waits, or it has failed. */
  readonly state: "mounted" | "idle" | "planned";
  /** The devices that hold the file system: several for btrfs, none for an image that is not attached. */
  readonly devices: readonly BlockDevice[];
  readonly entry?: MountEntry;
  /** The mount point of the mount that hides this one. */
  readonly hiddenBy?: string;
  /** For one that is not mounted: the devices and files below its layers, which are among `devices` too. */
  readonly layerSources?: readonly string[];
}

/** Tells what is tied to what, from mountinfo, sysfs and unit files alone. It never touches a mounted file system. */
export class SystemMounts {
  private everything: MountRecord[] | undefined;
  private btrfs: string[][] | undefined;

  constructor(
    readonly table: MountTable,
    /** Whose unit files to read; undefined for a manager on another machine. */
    private readonly scope: Host["scope"] | undefined,
    /** The entries that `without` has left out. */
    private readonly omitted: readonly MountEntry[] = [],
  ) {}

  configuredAt(where: string): ConfiguredMount | undefined {
    return this.scope && configuredMountAt(where, this.scope);
  }

  /** The mounts as they would be once a place is unmounted. */
  without(where: string): SystemMounts {
    const gone = this.table.entriesAt(where);
    const table = new MountTable(this.table.entries.filter((entry) => !gone.includes(entry)));
    return new SystemMounts(table, this.scope, [...this.omitted, ...gone]);
  }

  /** Whether `without` has left out a mount at this place, so that the files which show there are still that mount's. */
  omits(where: string): boolean {
    return this.omitted.some((entry) => entry.where === where);
  }

  /** Whether `without` has left out the last mount of a device. */
  wouldRelease(device: BlockDevice): boolean {
    const isOnDevice = ({ devnum, source }: MountEntry): boolean => devnum === device.devnum || source === device.node;
    return this.omitted.some(isOnDevice) && !this.table.entries.some(isOnDevice);
  }

  /** What is mounted at a path, the visible one last; or else what a unit would mount there. */
  at(where: string): MountRecord[] {
    const mounted = this.table.mountedAt(where).map((entry) => this.fromEntry(entry));
    if (mounted.length > 0 && !mounted.every((record) => this.hasExpired(record))) return mounted;
    if (this.table.has(where)) return [this.idleAt(where)];
    const isPlanned = this.configuredAt(where)?.origin === "transient" && this.table.hiddenBy(where) === undefined;
    return isPlanned ? [this.ofUnit(where, this.configuredAt(where), "planned")] : [];
  }

  /** What the automount at a path mounts on access. */
  idleAt(where: string): MountRecord {
    return this.ofUnit(where, this.configuredAt(where), "idle");
  }

  /** The mounts and idle automounts that no path leads to. */
  get hidden(): MountRecord[] {
    return [...this.table.hidden].flatMap(([entry, hiddenBy]) => {
      if (entry.type !== "autofs") return { ...this.fromEntry(entry), hiddenBy };
      const isIdle = !this.table.childrenOf(entry).some(({ where }) => where === entry.where);
      return isIdle ? { ...this.idleAt(entry.where), hiddenBy } : [];
    });
  }

  get all(): MountRecord[] {
    if (!this.everything) {
      const planned = this.scope ? transientMounts(this.scope).map((unit) => unit.where) : [];
      const places = [...new Set([...this.table.paths, ...planned])];
      this.everything = [...places.flatMap((where) => this.at(where)), ...this.hidden];
    }
    return this.everything;
  }

  ofDevices(devices: readonly BlockDevice[]): MountRecord[] {
    const numbers = new Set(devices.map((device) => device.devnum));
    return this.all.filter((record) => record.devices.some((device) => numbers.has(device.devnum)));
  }

  /** The mounts of a source, and the idle automounts whose layers lie on it. */
  ofSource({ device, what }: { readonly device?: BlockDevice | undefined; readonly what: string }): MountRecord[] {
    return [...this.ofDevices(device ? [device] : []), ...this.ofName(what)];
  }

  /** By the name of the source, which finds a share, an idle image, and a device that is gone. Any name of a file will do. */
  ofName(what: string): MountRecord[] {
    const isSource = namesOfFile(what, this.table);
    return this.all.filter((record) => {
      if (isSource(record.what) || record.entry?.source === what || record.layerSources?.some(isSource)) return true;
      if (namesShareOf(what, record.what, record.type, () => this.optionsOf(record))) return true;
      // A helper may show the kernel another source than its unit has, as mount.storage does.
      if (what.includes(":") && this.configuredAt(record.where)?.what === what) return true;
      const spelledOtherwise = record.state !== "mounted" && record.what.startsWith("/");
      return spelledOtherwise && isSource(resolvePath(record.what, this.table));
    });
  }

  /**
   * The source as its user knows it: the disk or image below stc's layers, and the node for the kernel's /dev/root. Of
   * several disks it is the one that was named first.
   */
  sourceOf({ what, where, devices }: MountRecord): string {
    if (what === "/dev/root") return devices[0]?.path ?? what;
    const unit = this.scope && mayBeLayerPath(what) ? this.configuredAt(where) : undefined;
    const lowest = unit && this.scope && lowestPath(unit.requires, this.scope);
    return lowest ? (isDevicePath(lowest) && BlockDevice.byPath(lowest)?.path) || lowest : what;
  }

  /** The options that the kernel shows, and after them those of the unit, which a helper may have kept to itself. */
  optionsOf({ where, entry }: MountRecord): string[] {
    return [...(entry?.options ?? []), ...(this.configuredAt(where)?.options.split(",") ?? [])];
  }

  /**
   * Whether an automount has become idle since the table was read. Its loop device or mapping is then gone from sysfs, so
   * that nothing but its unit leads to the source. A pulled disk is gone too, but mountinfo still lists that mount.
   */
  private hasExpired({ where, what, devices }: MountRecord): boolean {
    const hasLostDevice = (isDevicePath(what) && devices.length === 0) || /^\/dev\/loop\d+$/.test(what);
    return hasLostDevice && this.table.isArmed(where) && !new MountTable(readMountinfo()).isMounted(where);
  }

  /** The device and the other members of its btrfs, as far as the kernel has assembled it. */
  private membersWith(device: BlockDevice): BlockDevice[] {
    this.btrfs ??= listFolder("/sys/fs/btrfs").map((uuid) => listFolder(`/sys/fs/btrfs/${uuid}/devices`));
    const members = this.btrfs.find((names) => names.length > 1 && names.includes(device.name)) ?? [];
    return [device, ...members.flatMap((name) => (name !== device.name && BlockDevice.byName(name)) || [])];
  }

  /** What a unit would mount. */
  ofUnit(where: string, unit: ConfiguredMount | undefined, state: "idle" | "planned"): MountRecord {
    const what = unit?.what ?? "autofs";
    const layerSources = unit && this.scope ? pathsBelow(unit.requires, this.scope) : [];
    const devices = [what, ...layerSources].flatMap((path) => (isDevicePath(path) && BlockDevice.byPath(path)) || []);
    return {
      where,
      what,
      type: unit?.type,
      state,
      layerSources,
      devices: devices.flatMap((one) => this.membersWith(one)),
    };
  }

  private fromEntry(entry: MountEntry): MountRecord {
    const anonymous = entry.devnum.startsWith("0:");
    // A tmpfs may be given any name, a device's too.
    const isOnDevice = isDevicePath(entry.source) && ["btrfs", "bcachefs", "fuseblk"].includes(entry.type);
    const sourceDevice = isOnDevice ? BlockDevice.byPath(entry.source.split(":/")[0] ?? "") : undefined;
    const device = anonymous ? sourceDevice : BlockDevice.byNumber(entry.devnum);
    return {
      where: entry.where,
      what: device?.backingFile ?? withoutRootLink(entry.source),
      type: entry.type,
      state: "mounted",
      devices: !device ? [] : entry.type === "btrfs" ? this.membersWith(device) : [device],
      entry,
    };
  }
}
