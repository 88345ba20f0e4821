import { closeSync, statfsSync } from "node:fs";
import { runProgram } from "../run.ts";
import { attempt, openPlace } from "./files.ts";
import type { MountEntry } from "./mountinfo.ts";

export interface Space {
  readonly size: number;
  readonly free: number;
}

/** The space of a mount, without mounting it anew if it has just gone idle, and without hanging on a dead server. */
export async function spaceOf({ id, where, devnum, type }: MountEntry): Promise<Space | undefined> {
  const place = openPlace(where);
  if (!place) return undefined;
  const path = `/proc/${process.pid}/fd/${place.file}`;
  try {
    if (place.mount !== id) return undefined;
    const cannotHang = /^(tmpfs|btrfs|overlay)$/.test(type) || !(devnum.startsWith("0:") || type.startsWith("fuse"));
    const stats = cannotHang ? attempt(() => statfsSync(path)) : undefined;
    const [unit = 0, blocks = 0, free = 0] = cannotHang
      ? [stats?.bsize, stats?.blocks, stats?.bavail]
      : (await runProgram(["stat", "--file-system", "--format=%S %b %a", path], 3000)).stdout.split(" ").map(Number);
    return blocks > 0 ? { size: unit * blocks, free: unit * free } : undefined;
  } finally {
    closeSync(place.file);
  }
}
