import { createHash } from "node:crypto";
import { statfsSync } from "node:fs";
import { StcError } from "../base/error.ts";
import { realPath } from "../probe/files.ts";
import type { MountTable } from "../probe/mount-table.ts";
import { TEMPORARY_PREFIX } from "../probe/snapshots.ts";

/** The same text always gives the same name, so that a second call finds what the first has set up. */
export function temporaryName(text: string): string {
  return TEMPORARY_PREFIX + digest(text).slice(0, 12);
}

/** 32 hex digits. */
export function digest(text: string): string {
  return createHash("sha256").update(text).digest("hex").slice(0, 32);
}

/** A directory on a writable disk, for files that may be as large as a disk. */
export function storeDirectory(table: MountTable): string {
  const candidates = ["/var/tmp", "/var/cache"];
  const found = candidates
    .flatMap((path) => realPath(path) ?? [])
    .find((path) => {
      const entry = table.entryHolding(path);
      return entry && !/^(tmpfs|ramfs|rootfs)$/.test(entry.type) && !entry.options.includes("ro");
    });
  if (found) return found;
  throw new StcError("unsupported", `neither of ${candidates.join(" and ")} is on a writable disk`, {
    remedy: "Bind-mount a directory of one on /var/tmp.",
  });
}

/** The bytes that stc may take in a directory. A twentieth of the file system, up to 1 GiB, is left to the machine. */
export function usableBytes(directory: string): number {
  const { bavail, blocks, bsize } = statfsSync(directory);
  return Math.max(bavail * bsize - Math.min((blocks * bsize) / 20, 2 ** 30), 0);
}
