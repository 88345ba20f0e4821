import { closeSync, openSync, read, readFileSync } from "node:fs";
import { promisify } from "node:util";
import { formatDevnum } from "./block-device.ts";
import { attempt, readText } from "./files.ts";
import { fileIdentity } from "./identity.ts";
import type { MountTable } from "./mount-table.ts";

/** A row of /proc/locks: see proc_locks(5). */
export interface FileLock {
  readonly kind: string;
  readonly isExclusive: boolean;
  /** MAJOR:MINOR of the file system's superblock. */
  readonly devnum: string;
  readonly inode: bigint;
  readonly first: number;
  readonly last: number;
}

const LOCKS = "/proc/locks";
const FIRST_READ_BYTES = 4096;

/** QEMU takes a shared lock on one byte of an image for each right that it uses. */
const QEMU_BYTES = { reads: 100, writes: 101 } as const;

export type QemuLock = keyof typeof QEMU_BYTES;

export function parseLocks(text: string): FileLock[] {
  const rows = text.matchAll(/^\d+: (\w+) +\w+ +(READ|WRITE) +-?\d+ ([\da-f]+):([\da-f]+):(\d+) (\d+) (\d+|EOF)$/gm);
  return [...rows].map(([, kind = "", access, major, minor, inode = "0", first, last]) => ({
    kind,
    isExclusive: access === "WRITE",
    devnum: `${Number(`0x${major}`)}:${Number(`0x${minor}`)}`,
    inode: BigInt(inode),
    first: Number(first),
    last: last === "EOF" ? Number.POSITIVE_INFINITY : Number(last),
  }));
}

/**
 * The kernel has the first read of /proc/locks wait some 15 ms, so a caller in a hurry does other work meanwhile. That
 * read starts at once, where Node's readFile would first wait for two turns of the event loop.
 */
export async function readLocks(): Promise<FileLock[]> {
  const file = attempt(() => openSync(LOCKS, "r"));
  if (file === undefined) return [];
  try {
    const { buffer, bytesRead } = await promisify(read)(file, { buffer: Buffer.alloc(FIRST_READ_BYTES) });
    return parseLocks(buffer.toString("latin1", 0, bytesRead) + readFileSync(file, "latin1"));
  } finally {
    closeSync(file);
  }
}

export function readLocksSync(): FileLock[] {
  return parseLocks(readText(LOCKS) ?? "");
}

/** The locks on these files or nodes. On btrfs and overlays stat gives another device number, so `table` is asked too. */
export function locksOn(locks: readonly FileLock[], paths: readonly string[], table?: MountTable): FileLock[] {
  return (locks.length === 0 ? [] : paths).flatMap((path) => {
    const file = fileIdentity(path);
    const numbers = [file && formatDevnum(Number(file.dev)), table?.entryHolding(path)?.devnum];
    return locks.filter(({ devnum, inode }) => inode === file?.ino && numbers.includes(devnum));
  });
}

/** The strongest of these locks that a virtual machine or one of QEMU's tools holds. */
export function qemuLockAmong(locks: readonly FileLock[]): QemuLock | undefined {
  const own = locks.filter(({ kind, first, last }) => /^(OFDLCK|POSIX)$/.test(kind) && first >= 100 && last < 300);
  const holds = (byte: number): boolean => own.some(({ first, last }) => first <= byte && byte <= last);
  return (["writes", "reads"] as const).find((name) => holds(QEMU_BYTES[name]));
}
