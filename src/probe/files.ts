import {
  accessSync,
  closeSync,
  constants,
  fstatSync,
  opendirSync,
  openSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  readSync,
  realpathSync,
  type Stats,
  statSync,
} from "node:fs";
import { decodeBytes, encodeBytes } from "../base/bytes.ts";

// Devices and processes come and go while we read /sys and /proc, so here a file that cannot be read is no error.

/** Text is read much faster than bytes, and Node would build this object anew from a string each time. */
const AS_TEXT = { encoding: "utf8" } as const;

export function readText(path: string): string | undefined {
  const name = nameOf(path);
  const text = attempt(() => readFileSync(name, AS_TEXT));
  return text?.includes("\ufffd") ? attempt(() => decodeBytes(readFileSync(name))) : text;
}

/** A sysfs attribute, without its newline. */
export function readAttribute(path: string): string | undefined {
  const text = readText(path);
  return text?.endsWith("\n") ? text.slice(0, -1) : text;
}

export function readLink(path: string): string | undefined {
  const name = nameOf(path);
  const target = attempt(() => readlinkSync(name, AS_TEXT));
  return target?.includes("\ufffd") ? attempt(() => decodeBytes(readlinkSync(name, "buffer"))) : target;
}

export function realPath(path: string): string | undefined {
  return attempt(() => requireRealPath(path));
}

/** Throws if the path leads nowhere. */
export function requireRealPath(path: string): string {
  return decodeBytes(realpathSync.native(encodeBytes(path), "buffer"));
}

export function listFolder(path: string): string[] {
  return attempt(() => readdirSync(path)) ?? [];
}

/** The folder in /proc of each process. */
export function processFolders(): string[] {
  return listFolder("/proc").flatMap((name) => (/^\d+$/.test(name) ? `/proc/${name}` : []));
}

/** Follows links, and mounts an automount point: not for paths that may be one. */
export function statPath(path: string): Stats | undefined {
  return attempt(() => statSync(nameOf(path), { throwIfNoEntry: false }));
}

export function isReadable(path: string): boolean {
  return attempt(() => accessSync(path, constants.R_OK) ?? true) ?? false;
}

/** Opens a place in the tree without asking its file system or mounting it, and tells which mount it lies on. */
export function openPathOnly(path: string): { file: number; mount: number } | undefined {
  const O_PATH = 0o10000000;
  const file = attempt(() => openSync(encodeBytes(path), O_PATH));
  if (file === undefined) return undefined;
  return { file, mount: Number(/^mnt_id:\s+(\d+)/m.exec(readText(`/proc/self/fdinfo/${file}`) ?? "")?.[1]) };
}

/** Throws if the file cannot be read. */
export function readBytes(path: string, offset: number, length: number): { bytes: Buffer; fileSize: number } {
  const file = openSync(path, "r");
  try {
    const bytes = Buffer.alloc(length);
    return { bytes: bytes.subarray(0, readSync(file, bytes, 0, length, offset)), fileSize: fstatSync(file).size };
  } finally {
    closeSync(file);
  }
}

export function attempt<Result>(action: () => Result): Result | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** A path as Node's calls take it, also if it has bytes that are not UTF-8. */
export function nameOf(path: string): string | Buffer {
  return /[\udc80-\udcff]/.test(path) ? encodeBytes(path) : path;
}

/** Whether a directory has anything in it but empty directories, such as former mount points. It reads no large one whole. */
export function holdsFiles(path: string, depth = 4): boolean {
  const directory = statPath(path)?.isDirectory() ? attempt(() => opendirSync(path)) : undefined;
  try {
    for (let entry = directory?.readSync(); entry; entry = directory?.readSync()) {
      if (!entry.isDirectory() || depth === 0 || holdsFiles(`${path}/${entry.name}`, depth - 1)) return true;
    }
    return false;
  } finally {
    directory?.closeSync();
  }
}
