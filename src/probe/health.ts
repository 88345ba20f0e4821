import { closeSync, fstatSync } from "node:fs";
import { errnoName } from "../base/error.ts";
import { runProgram } from "../base/run.ts";
import { openPathOnly } from "./files.ts";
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
  { id, where, root, type, options }: MountEntry,
  table: MountTable,
  timeout: number,
): Promise<Fault | undefined> {
  const dead = (cause: string): Fault => ({ state: "dead", reason: `is dead (${cause})` });
  if (root.endsWith("//deleted")) return dead("its source was deleted");
  if (options.includes("shutdown")) return dead("the kernel has shut its file system down");
  if (table.serversOnPath(where).length === 0) return givesIoError(where, id) ? dead("input/output error") : undefined;
  // statfs is never answered from a cache. A process that waits for it may not even die of SIGKILL, so a child asks.
  const { exitCode, stderr } = await runProgram(["stat", "--file-system", "--format=%t", "--", where], {
    timeout,
    mayHang: true,
  });
  if (exitCode === undefined) return { state: "unresponsive", reason: `did not answer within ${timeout / 1000} s` };
  const cause = stderr.slice(stderr.lastIndexOf(": ") + 2);
  // The kernel's own clients connect again when their server is back.
  if (
    !type.startsWith("fuse") &&
    /Host is down|timed out|refused|No route|unreachable|temporarily|Input\/output/.test(cause)
  )
    return { state: "unresponsive", reason: `gets no answer from its server (${cause})` };
  return exitCode === 0 || /Permission denied|not implemented|not supported/.test(cause) ? undefined : dead(cause);
}

/** Asks through a descriptor, so that an automount that has just gone idle is not mounted anew. */
function givesIoError(where: string, id: number): boolean {
  const place = openPathOnly(where);
  try {
    if (place?.mount === id) fstatSync(place.file);
    return false;
  } catch (error) {
    return errnoName(error) === "EIO";
  } finally {
    if (place) closeSync(place.file);
  }
}
