import type { MountOptions, UnmountOptions } from "../operations/types.ts";
import { parseBoolean } from "../systemd/unit/boolean.ts";
import { splitOptions } from "../systemd/unit/mount-options.ts";
import { parseTimeSpan } from "../systemd/unit/time-span.ts";
import {
  type CommonSettings,
  GENERAL_FLAGS,
  LAYER_FLAGS,
  MANAGER_FLAGS,
  store,
  TABLE_FLAGS,
  turnOn,
} from "./common-flags.ts";
import type { Flag } from "./flags.ts";

type Mutable<Fields> = { -readonly [Key in keyof Fields]?: Fields[Key] };

/** What the flags of stc-mount and stc-umount set. Like systemd's pair, the two are one program. */
export interface MountSettings
  extends CommonSettings,
    Mutable<Omit<MountOptions, "what" | "where">>,
    Mutable<Omit<UnmountOptions, "fstab" | "closing" | "alone" | "withGroup">> {
  action: "mount" | "unmount" | "list" | "hotplug";
  /** What -L and -U name. They stand before the other arguments. */
  tags?: readonly string[];
}

type MountFlag = Flag<MountSettings>;

const append =
  (
    key: "options" | "properties" | "automountProperties" | "backingDirs" | "members" | "tags",
    split = (value: string) => [value],
  ): MountFlag["apply"] =>
  (settings, value) => {
    settings[key] = [...(settings[key] ?? []), ...split(value)];
  };

export const MOUNTING_FLAGS: readonly MountFlag[] = [
  {
    long: "type",
    short: "t",
    value: "TYPE",
    help: "The type of file system",
    apply: store("type", (value) => (value === "auto" || value === "" ? undefined : value)),
  },
  {
    long: "options",
    short: "o",
    value: "OPTIONS",
    help: "Mount options; they add up",
    apply: append("options", splitOptions),
  },
  { long: "owner", value: "USER", help: "Give the files to USER (FAT, NTFS, ISO...)", apply: store("owner") },
  {
    long: "map-owner",
    value: "[UID:]USER",
    release: 4,
    help: "Give the files to USER, on any file system",
    apply: store("mapOwner"),
  },
  { short: "r", help: "The same as -o ro", apply: append("options", () => ["ro"]) },
  { short: "w", help: "The same as -o rw", apply: append("options", () => ["rw"]) },
  {
    long: "fsck",
    value: "BOOL",
    help: "Check the file system first (default: yes)",
    apply: store("fsck", parseBoolean),
  },
  { long: "discover", help: "Take defaults from the device, also with WHERE", apply: turnOn("discover") },
  {
    long: "canonicalize",
    value: "BOOL",
    help: "Resolve symlinks (default: yes)",
    apply: store("canonicalize", parseBoolean),
  },
  {
    long: "media-dir",
    value: "DIR",
    ours: true,
    help: "Use DIR in place of /run/media/system",
    apply: store("mediaDir"),
  },
  { long: "tmpfs", short: "T", help: "Mount a new tmpfs", apply: turnOn("tmpfs") },
  { short: "A", help: "The same as --automount=yes", apply: turnOn("automount") },
  { long: "automount", value: "BOOL", help: "Mount at the first access", apply: store("automount", parseBoolean) },
  {
    long: "timeout-idle-sec",
    value: "SPAN",
    help: "Unmount an automount after this idle time",
    apply: (settings, value) => {
      parseTimeSpan(value);
      settings.timeoutIdle = value.trim();
    },
  },
  { long: "bind-device", help: "Remove the units when the device goes", apply: turnOn("bindDevice") },
  { long: "description", value: "TEXT", help: "Describe the units", apply: store("description") },
  {
    long: "property",
    short: "p",
    value: "NAME=VALUE",
    help: "Set a property of the mount unit",
    apply: append("properties"),
  },
  {
    long: "automount-property",
    value: "NAME=VALUE",
    help: "Set a property of the automount unit",
    apply: append("automountProperties"),
  },
  { long: "collect", short: "G", help: "Unload the units even if they fail later", apply: turnOn("collect") },
  {
    long: "persist",
    release: 2,
    help: "Also write the line of fstab that mounts it at boot",
    apply: turnOn("persist"),
  },
  { long: "replace", release: 2, help: "Change a mount that is there to this one", apply: turnOn("replace") },
  { long: "read-only", release: 2, help: "Change no byte of the source, in any layer", apply: turnOn("readOnly") },
  { long: "ephemeral", release: 2, help: "Mount writable, and discard every change", apply: turnOn("ephemeral") },
  {
    long: "backing-dir",
    value: "DIR",
    release: 2,
    help: "Let a VM image use files in DIR",
    apply: append("backingDirs"),
  },
  { long: "tree", release: 3, help: "Mount the installed system as its own fstab says", apply: turnOn("tree") },
  {
    long: "member",
    value: "PATH",
    release: 3,
    help: "Another disk of the array, volume group or btrfs",
    apply: append("members"),
  },
  ...LAYER_FLAGS,
  { long: "volume", value: "NAME", ours: true, help: "Pick this logical volume", apply: store("volume") },
  {
    long: "partition",
    value: "NUMBER|LABEL",
    ours: true,
    help: "Pick this partition of an image or disk",
    apply: store("partition"),
  },
  { long: "all", short: "a", ours: true, help: "Mount every entry of fstab", apply: turnOn("all") },
];

const FSTAB_FLAG: MountFlag = {
  long: "fstab",
  value: "FILE",
  ours: true,
  help: "Use FILE in place of /etc/fstab",
  apply: store("fstab"),
};

export const UNMOUNTING_FLAGS: readonly MountFlag[] = [
  {
    long: "recursive",
    short: "R",
    ours: true,
    help: "Unmount what is below or depends on it too",
    apply: turnOn("recursive"),
  },
  { long: "eject", ours: true, help: "Unmount the whole disk, and power it off", apply: turnOn("eject") },
  { long: "forget", release: 2, help: "Also remove the lines that --persist wrote", apply: turnOn("forget") },
  { long: "lazy", ours: true, help: "Detach now, even if it is in use", apply: turnOn("lazy") },
  { long: "force", short: "f", ours: true, help: "Abort requests to a server that is gone", apply: turnOn("force") },
];

const ACTION_FLAGS: readonly MountFlag[] = [
  { long: "list", help: "List the devices, or what a disk or a server holds", apply: store("action", () => "list") },
  {
    long: "hotplug",
    release: 2,
    help: "Arm a removable medium as stc.conf says (for udev)",
    apply: store("action", () => "hotplug"),
  },
  { long: "umount", short: "u", help: "Unmount, as stc-umount does", apply: store("action", () => "unmount") },
  { long: "unmount", help: "The same as --umount", apply: store("action", () => "unmount") },
];

const TAG_FLAGS: readonly MountFlag[] = [
  {
    short: "L",
    value: "LABEL",
    help: "The same as the argument LABEL=...",
    apply: append("tags", (value) => [`LABEL=${value}`]),
  },
  {
    short: "U",
    value: "UUID",
    help: "The same as the argument UUID=...",
    apply: append("tags", (value) => [`UUID=${value}`]),
  },
];

const OWN_FLAGS = [...ACTION_FLAGS, ...MOUNTING_FLAGS, ...TAG_FLAGS, FSTAB_FLAG];

export function flagsNamed(names: string): MountFlag[] {
  return names.split(" ").flatMap((name) => OWN_FLAGS.filter(({ long, short }) => (long ?? short) === name));
}

/** The flags that each command advertises, by heading. Both commands accept all of them, so each must be in a group. */
export const FLAG_GROUPS = {
  "stc-mount": {
    Everyday: flagsNamed("list options r w type L U owner map-owner key-file tmpfs"),
    "Mounting on access": flagsNamed("A automount timeout-idle-sec bind-device hotplug"),
    "Keeping and changing": flagsNamed("persist replace all fstab"),
    "Images and other machines' disks": flagsNamed(
      "read-only ephemeral tree partition volume member degraded backing-dir",
    ),
    "Probing and naming": flagsNamed("fsck discover canonicalize media-dir"),
    Units: flagsNamed("description property automount-property collect"),
    Unmounting: [...flagsNamed("umount unmount"), ...UNMOUNTING_FLAGS],
    "With --list": TABLE_FLAGS,
    Manager: MANAGER_FLAGS,
    General: GENERAL_FLAGS,
  },
  "stc-umount": { Unmounting: [...UNMOUNTING_FLAGS, FSTAB_FLAG], Manager: MANAGER_FLAGS, General: GENERAL_FLAGS },
} satisfies Record<string, Record<string, readonly MountFlag[]>>;
