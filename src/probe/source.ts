import { accessSync, constants, statSync } from "node:fs";
import { resolve } from "node:path";
import { encodeBytes } from "../base/bytes.ts";
import { errnoName, StcError } from "../base/error.ts";
import { isDevicePath } from "../base/paths.ts";
import type { Signature } from "../formats/signature.ts";
import { fileSystem, guessNetworkType } from "../systemd/unit/file-systems.ts";
import { hasOption, isBind } from "../systemd/unit/mount-options.ts";
import { BlockDevice } from "./block-device.ts";
import { requireRealPath, statPath } from "./files.ts";
import { absolutePath } from "./resolve-path.ts";
import { recordedSignature, signatureOfDevice, signatureOfFile } from "./signature.ts";
import { findOneTagged, findTagged, parseTag, tagLink } from "./tag.ts";

/** What the user's WHAT turned out to be. */
export interface Source {
  /**
   * "absent" is a device that is not there, or not ours to see; "planned" is one that the layers of a dry run
   * would make; "other" is for the kernel or a helper to read.
   */
  readonly kind: "device" | "absent" | "planned" | "image" | "bind" | "other";
  readonly what: string;
  /** The symlink that the user meant, which follows the disk from one node to another. */
  readonly link?: string | undefined;
  readonly device?: BlockDevice | undefined;
  readonly signature?: Signature | undefined;
  readonly readOnly?: boolean;
  /** For a planned device that only passes on the bytes of another: where these can be read now. */
  readonly content?: Content | undefined;
  /** Whether writes to it end in a snapshot. It may be a copy of a disk that is in use, and gets names of its own. */
  readonly throwAway?: boolean | undefined;
  /** For what lies in a snapshot or in a packed or virtual machine's image: the source that the user gave. */
  readonly origin?: Source | undefined;
  /** The name of the logical volume that it lies in. */
  readonly inVolume?: string | undefined;
  /** The paths that the device of an array or a logical volume had on its own machine. */
  readonly formerPaths?: readonly string[] | undefined;
  /** Whether it lies in a partition whose end is missing, where reads fail. */
  readonly isCut?: boolean | undefined;
  /** What to tell the user if it turns out to hold nothing. */
  readonly ifEmpty?: string | undefined;
}

/** A range of a file or device. */
export interface Content {
  readonly path: string;
  readonly offset: number;
  readonly size: number;
}

export interface SourceHints {
  readonly type: string | undefined;
  readonly options: readonly string[];
  readonly canonicalize: boolean;
}

const NO_HINTS: SourceHints = { type: undefined, options: [], canonicalize: true };

/** Finds and reads the source on this machine. It never waits for udev. */
export async function probeSource(what: string, hints: SourceHints = NO_HINTS): Promise<Source> {
  const { type, options, canonicalize } = hints;
  const spell = (path: string): string =>
    canonicalize ? requireRealPath(absolutePath(path)) : resolve(absolutePath(path));
  if (isBind(options, type)) return { kind: "bind", what: spell(what) };

  const backing = fileSystem(type)?.backing;
  if (backing === "network" || backing === "virtual") {
    return { kind: "other", what: /^\.\.?(\/|$)/.test(what) ? spell(what) : what };
  }

  // With an offset, the start of the source says nothing of what is mounted.
  const hasOffset = hasOption(options, "offset");
  const tag = parseTag(what);
  if (tag) {
    const found = await findOneTagged(tag);
    if (!found) return absentSource(tagLink(tag));
    const link = BlockDevice.byPath(tagLink(tag))?.devnum === found.device.devnum ? tagLink(tag) : undefined;
    return deviceSource(found.device, hasOffset ? undefined : found.signature, link, canonicalize);
  }

  const path = absolutePath(what);
  if (!statPath(path)) {
    if (isDevicePath(path)) return { kind: "absent", what: resolve(path) };
    if (type === undefined ? guessNetworkType(what) : backing === undefined) return { kind: "other", what };
    if (!canonicalize) return { kind: "other", what: resolve(path) };
  }
  const stats = statSync(encodeBytes(path));
  if (stats.isBlockDevice()) {
    const device = BlockDevice.byPath(path);
    if (!device) throw new StcError("not-found", "no device is behind this node");
    const link = isDevicePath(path) && resolve(path) !== device.node ? resolve(path) : undefined;
    return deviceSource(device, hasOffset ? undefined : await signatureOfDevice(device), link, canonicalize);
  }
  if (stats.isFile()) {
    const signature = hasOffset ? undefined : await signatureOfFile(path);
    return { kind: "image", what: spell(path), signature, readOnly: isWriteProtected(path, stats.mode) };
  }
  if (type !== undefined && backing === undefined) return { kind: "other", what: spell(path) };
  if (!stats.isDirectory()) throw new StcError("not-mountable", "it is neither a block device nor a regular file");
  throw new StcError("not-mountable", "it is a directory", {
    remedy: "To show it at a second place, give that place and -o bind.",
  });
}

/** The same for another machine, where nothing can be looked at. */
export function remoteSource(what: string, { type, options }: SourceHints): Source {
  const bind = isBind(options, type);
  const backing = fileSystem(type)?.backing;
  const tag = parseTag(what);
  const network = type === undefined && guessNetworkType(what) !== undefined;
  if (!bind && (network || backing === "network" || backing === "virtual")) return { kind: "other", what };
  if (tag) return { kind: "absent", what: tagLink(tag) };
  if (!what.startsWith("/") && (bind || type === undefined || backing === "block")) {
    throw new StcError("invalid-argument", "with --host or --machine, a path must be absolute");
  }
  return { kind: bind ? "bind" : isDevicePath(what) ? "absent" : "other", what };
}

/** Whether a source names a device that is not here. */
export async function isAbsent(what: string): Promise<boolean> {
  const tag = parseTag(what);
  return tag ? (await findTagged(tag)).length === 0 : isDevicePath(what) && !statPath(what);
}

/** udev also makes a link for a stale signature, and systemd would check and mount the disk behind it. */
function absentSource(link: string): Source {
  const disk = BlockDevice.byPath(link);
  if (disk && recordedSignature(disk)?.partitionTable && disk.udev?.("ID_FS_TYPE")) {
    throw new StcError("not-mountable", `that is left from a file system that ${disk.node} had before its partitions`, {
      remedy: "Name one of the partitions: see stc-mount --list.",
    });
  }
  return { kind: "absent", what: link };
}

function deviceSource(
  device: BlockDevice,
  signature: Signature | undefined,
  link: string | undefined,
  canonicalize: boolean,
): Source {
  const what = canonicalize ? device.path : (link ?? device.path);
  return { kind: "device", what, link, device, signature, readOnly: device.readOnly };
}

/** Root could write to a file without write bits, but whoever took them away meant it to stay as it is. */
function isWriteProtected(path: string, mode: number): boolean {
  try {
    accessSync(path, constants.W_OK);
  } catch (error) {
    if (errnoName(error) !== "EACCES") return true;
  }
  return (mode & 0o222) === 0;
}
