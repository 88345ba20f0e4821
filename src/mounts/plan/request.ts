import { StcError } from "../../base/error.ts";
import type { Signature } from "../../formats/signature.ts";
import type { Source } from "../../probe/source.ts";
import type { Owner } from "../../probe/users.ts";
import type { Host } from "../../systemd/bus/host.ts";
import type { SOURCE_VARIABLES } from "../../systemd/unit/own-names.ts";
import type { Protection } from "./protection.ts";

/** What the user said, and nothing else. A field that is left out takes the default for the source. */
export interface MountOptions {
  readonly what?: string | undefined;
  readonly where?: string | undefined;
  readonly type?: string | undefined;
  readonly options: readonly string[];
  readonly owner?: string | undefined;
  /** [UID:]USER. */
  readonly mapOwner?: string | undefined;
  readonly fsck?: boolean | undefined;
  readonly description?: string | undefined;
  readonly properties?: readonly string[];
  readonly automount?: boolean | undefined;
  readonly timeoutIdle?: string | undefined;
  readonly automountProperties?: readonly string[];
  readonly bindDevice?: boolean | undefined;
  readonly collect?: boolean | undefined;
  readonly discover?: boolean | undefined;
  readonly canonicalize?: boolean | undefined;
  readonly tmpfs?: boolean | undefined;
  readonly mediaDir?: string | undefined;
  /** A path, or "-" for standard input. */
  readonly keyFile?: string | undefined;
  /** Which logical volume, if there is a choice. */
  readonly volume?: string | undefined;
  /** Which partition, by its number, name or label. */
  readonly partition?: string | undefined;
  readonly degraded?: boolean | undefined;
  /** The other disks or images of an array, a volume group or a file system. */
  readonly members?: readonly string[];
  /** Mount the system that is installed on the source, as its own fstab describes it. */
  readonly tree?: boolean | undefined;
  /** Not a byte of the source may change, and the mount is read-only. */
  readonly readOnly?: boolean | undefined;
  /** Not a byte of the source may change, and the mount is writable. */
  readonly ephemeral?: boolean | undefined;
  /** Directories besides its own in which a virtual machine's image may have its backing and data files. */
  readonly backingDirs?: readonly string[];
  /** Write the line of fstab that does the same at boot. */
  readonly persist?: boolean | undefined;
  /** Change what the mount point shows, if that is something else. */
  readonly replace?: boolean | undefined;
  /** Mount every line of fstab. */
  readonly all?: boolean | undefined;
  /** The table to read or write in place of /etc/fstab. */
  readonly fstab?: string | undefined;
}

/** The options once they are resolved, and what stc's own steps add to them on the way down. */
export interface MountRequest extends Omit<MountOptions, "readOnly" | "ephemeral" | "all"> {
  readonly what: string;
  readonly protection?: Protection | undefined;
  /** Gets the files if the file system has no owners of its own, and the options name none. */
  readonly defaultOwner?: Owner | undefined;
  /** Directories that stc named for a group of mounts, to be removed with the last of them. */
  readonly generatedDirectories?: readonly string[] | undefined;
  /** The WHERE of a command that makes several mounts. Unmounting that place takes this mount along. */
  readonly group?: string | undefined;
  /** Its name in the media directory, if it has no label. */
  readonly fallbackName?: string | undefined;
  /** Whether udev will never call its device ready, as for a btrfs that lacks a disk, so that the mount must not wait. */
  readonly isNeverReady?: boolean | undefined;
  /** As a line of fstab: no layers are opened, no defaults are added, and a live mount may have other options. */
  readonly fromFstab?: boolean | undefined;
  /** For --replace after an edit of fstab: the options of the line's unit before systemd read the table again. */
  readonly earlierOptions?: string | undefined;
  /** Whether the disk has given I/O errors, so that as much as possible is to be read of it. */
  readonly isFailing?: boolean | undefined;
  /** Whether an encrypted source must hold a file system, and no further layer. */
  readonly onlyUnlocks?: boolean | undefined;
  readonly stack?: Stack | undefined;
  /** Picks the options for the type of file system, which under a layer is known only once that is open. */
  readonly fitOptions?: (type: string | undefined, options: readonly string[]) => readonly string[];
}

/** The layers that a mount is built on. */
export interface Stack {
  readonly requires: readonly string[];
  /** What an automount must keep alive in order to open them again. */
  readonly lasting?: readonly string[];
  /** The one disk at the bottom, for --bind-device. */
  readonly disk?: string | undefined;
}

/** What probing found. With the request, it is all that the planner knows. */
export interface MountFacts {
  readonly scope: Host["scope"];
  readonly kind: Source["kind"];
  readonly what: string;
  readonly link?: string | undefined;
  readonly signature?: Signature | undefined;
  /** The type to mount with, given or found. */
  readonly type?: string | undefined;
  /** How to find the same file system again on whichever node. Only one on a real disk has this. */
  readonly finder?: Readonly<Partial<Record<keyof typeof SOURCE_VARIABLES, string | undefined>>> | undefined;
  readonly model?: string | undefined;
  /** A better name for it than its model or its device's. */
  readonly fallbackName?: string | undefined;
  readonly removable?: boolean | undefined;
  /** Whether it lies on a stick, a card or a USB disk. */
  readonly isPluggedIn?: boolean | undefined;
  /** The same, or whether it lies in a snapshot or an unpacked image, and so may be a stranger's. */
  readonly external?: boolean | undefined;
  /** The mounts that hold the layers of an overlay. systemd does not know that they must outlast it. */
  readonly mountsBelow?: readonly string[] | undefined;
  /** Whether its mount point lies on a mount that needs the network. */
  readonly isBelowNetwork?: boolean | undefined;
  /** Whether it or anything below it needs the network, so that it must be ordered as a network mount. */
  readonly needsNetwork?: boolean | undefined;
  /** In a snapshot, where its original may be mounted beside it. */
  readonly throwAway?: boolean | undefined;
  readonly readOnly?: boolean | undefined;
  /** Whether a journal would have to be replayed. Undefined if we may not look. */
  readonly needsRecovery?: boolean | undefined;
  /** Whether its journal lies on another device. */
  readonly hasExternalJournal?: boolean | undefined;
  /** One of several disks of a file system. */
  readonly multiDevice?: boolean | undefined;
  /** Mounted elsewhere or attached to a loop device, so that a repair would corrupt it. */
  readonly inUse?: boolean | undefined;
  /** The path of fsck.TYPE, false if it is not installed, undefined if we cannot know. */
  readonly checker?: string | false | undefined;
  /** SYSTEMD_MOUNT_OPTIONS. */
  readonly udevOptions?: string | undefined;
  readonly owner?: Owner | undefined;
  readonly umask?: number | undefined;
  /** The unit whose stop is to stop this mount too. */
  readonly endsWith?: string | undefined;
}

export interface MountPoint {
  readonly where: string;
  /** Whether stc chose the name, and so must clear the directory away. */
  readonly generated: boolean;
}

/** Refuses --volume for a file system that lies in no logical volume. */
export function requireVolume({ volume }: MountRequest, { kind, signature, inVolume }: Source): void {
  if (volume !== undefined && !inVolume && (kind !== "planned" || signature))
    throw new StcError("invalid-argument", `it holds no volume group in which --volume could pick ${volume}`);
}
