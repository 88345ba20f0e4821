import { closeSync, statfsSync } from "node:fs";
import { runProgram } from "../base/run.ts";
import { attempt, openPathOnly } from "./files.ts";
import { ANSWER_MILLISECONDS } from "./health.ts";
import type { MountTable } from "./mount-table.ts";
import type { MountEntry } from "./mountinfo.ts";

export interface Space {
  readonly size: number;
  readonly free: number;
}

/** The space of a mount. A child process asks where a server must answer. */
export async function spaceOf(entry: MountEntry, table: MountTable): Promise<Space | undefined> {
  const [unit = 0, blocks = 0, free = 0] =
    table.serversOnPath(entry.where).length > 0 ? await askServer(entry) : askKernel(entry);
  return blocks > 0 ? { size: unit * blocks, free: unit * free } : undefined;
}

async function askServer({ where }: MountEntry): Promise<number[]> {
  const argv = ["stat", "--file-system", "--format=%S %b %a", "--", where];
  return (await runProgram(argv, { timeout: ANSWER_MILLISECONDS })).stdout.split(" ").map(Number);
}

/** Through a descriptor, so that an automount that has just gone idle is not mounted anew. */
function askKernel({ id, where }: MountEntry): number[] {
  const place = openPathOnly(where);
  if (!place) return [];
  const stats = place.mount === id ? attempt(() => statfsSync(`/proc/self/fd/${place.file}`)) : undefined;
  closeSync(place.file);
  return stats ? [stats.bsize, stats.blocks, stats.bavail] : [];
}
