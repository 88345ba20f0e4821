import { dirname, isAbsolute } from "node:path";
import { StcError } from "../error.ts";
import { attempt } from "./files.ts";
import { resolveInside } from "./inside.ts";
import type { MountTable } from "./mountinfo.ts";

/**
 * Makes a path absolute and follows its symlinks; the end of it need not exist. It does not look at a mount point,
 * nor below an idle automount, so it neither triggers one nor hangs on a mount point whose server or disk is gone.
 */
export function resolvePath(path: string, table: MountTable): string {
  return resolveInside("/", absolutePath(path), (next) => table.has(next) || table.isBehindIdle(dirname(next)));
}

/** Leaves ".." in place, since what it means depends on symlinks. */
export function absolutePath(path: string): string {
  if (path === "") throw new StcError("an empty argument names nothing");
  if (isAbsolute(path)) return path;
  const folder = attempt(() => process.cwd());
  if (folder === undefined) throw new StcError(`${path} is relative, and the working directory is gone`);
  return `${folder}/${path}`;
}

export function refuseRoot(where: string): string {
  if (where === "/") throw new StcError("stc does not mount over the root directory");
  return where;
}
