import { statSync } from "node:fs";
import { encodeBytes } from "../base/bytes.ts";
import { describeError, errnoName } from "../base/error.ts";
import { runProgram } from "../base/run.ts";
import type { MountTable } from "./mount-table.ts";
import type { MountEntry } from "./mountinfo.ts";

/** Why a mount does not work. A dead one never will again; one that is unresponsive may recover. */
export interface Fault {
  readonly state: "dead" | "unresponsive";
  /** Goes on from the mount point: "/mnt/x is dead (...)". */
  readonly reason: string;
}

/** Long enough for a server to spin up its disks. */
export const ANSWER_MILLISECONDS = 10_000;

/** The mounts of one table are asked once, however many paths of a batch lie on them. */
const answers = new WeakMap<MountEntry, Promise<Fault | undefined>>();

/** Checks that a visible mount works. It never blocks this process. */
export function findFault(
  entry: MountEntry,
  table: MountTable,
  timeout = ANSWER_MILLISECONDS,
): Promise<Fault | undefined> {
  const answer = answers.get(entry) ?? check(entry, table, timeout);
  answers.set(entry, answer);
  return answer;
}

async function check(
  { where, root, options }: MountEntry,
  table: MountTable,
  timeout: number,
): Promise<Fault | undefined> {
  const dead = (cause: string): Fault => ({ state: "dead", reason: `is dead (${cause})` });
  if (root.endsWith("//deleted")) return dead("its source was deleted");
  if (options.includes("shutdown")) return dead("the kernel has shut its file system down");
  if (table.serversOnPath(where).length === 0) {
    try {
      statSync(encodeBytes(where));
      return undefined;
    } catch (error) {
      return errnoName(error) === "EIO" ? dead(describeError(error)) : undefined;
    }
  }
  // statfs is never answered from a cache. A process that waits for it may not even die of SIGKILL, so a child asks.
  const { exitCode, stderr } = await runProgram(["stat", "--file-system", "--format=%t", "--", where], { timeout });
  if (exitCode === undefined) return { state: "unresponsive", reason: `did not answer within ${timeout / 1000} s` };
  const cause = stderr.slice(stderr.lastIndexOf(": ") + 2);
  return exitCode === 0 || /Permission denied|not implemented|not supported/.test(cause) ? undefined : dead(cause);
}
