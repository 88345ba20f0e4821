import { dirname, isAbsolute } from "node:path";
import { StcError } from "../base/error.ts";
import { attempt } from "./files.ts";
import { findFault } from "./health.ts";
import { resolveInside } from "./inside.ts";
import type { MountTable } from "./mount-table.ts";
import type { MountEntry } from "./mountinfo.ts";

/**
 * Makes a path absolute and follows its symlinks; the end of it need not exist. It neither triggers an automount nor
 * hangs, because it follows no link behind an idle automount, or on a FUSE or network mount that is not in `answered`.
 */
export function resolvePath(path: string, table: MountTable, answered: readonly MountEntry[] = []): string {
  return resolveInside("/", absolutePath(path), (next) => {
    if (table.leadsToMount(next) || table.isBehindIdle(dirname(next))) return true;
    return table.serversOnPath(next).some((server) => !answered.includes(server));
  });
}

/**
 * The same for a path that the user named: each FUSE or network mount on the way is asked first, and one that does not
 * answer is an error. A path that is a mount point itself needs no answer, unless `toRead` says that it will be opened.
 */
export async function resolveNamedPath(path: string, table: MountTable, toRead = false): Promise<string> {
  const answered: MountEntry[] = [];
  for (;;) {
    const resolved = resolvePath(path, table, answered);
    const server = table.serversOnPath(resolved).find((entry) => !answered.includes(entry));
    if (!server || (!toRead && table.has(resolved))) return resolved;
    const fault = await findFault(server, table);
    if (fault) throw new StcError("unresponsive", `${path} lies on ${server.where}, which ${fault.reason}`);
    answered.push(server);
  }
}

/** Leaves ".." in place, since what it means depends on symlinks. */
export function absolutePath(path: string): string {
  if (path === "") throw new StcError("invalid-argument", "an empty argument names nothing");
  if (isAbsolute(path)) return path;
  const folder = attempt(() => process.cwd());
  if (folder === undefined)
    throw new StcError("invalid-argument", `${path} is relative, and the working directory is gone`);
  return `${folder}/${path}`;
}

export function refuseRoot(where: string): string {
  if (where === "/") throw new StcError("invalid-argument", "stc does not mount over the root directory");
  return where;
}
