import { dirname, isAbsolute } from "node:path";
import { StcError } from "../error.ts";
import { attempt, readLink } from "./files.ts";
import type { MountTable } from "./mountinfo.ts";

/** The kernel's limit. */
const MAX_LINKS = 40;

/**
 * Makes a path absolute and follows its symlinks; the end of it need not exist. It does not look at a mount point,
 * nor below an idle automount, so it neither triggers one nor hangs on a mount point whose server or disk is gone.
 */
export function resolvePath(path: string, table: MountTable): string {
  const rest = absolutePath(path).split("/").reverse();
  let resolved = "/";
  let links = 0;
  for (let name = rest.pop(); name !== undefined; name = rest.pop()) {
    if (name === "" || name === ".") continue;
    if (name === "..") {
      resolved = dirname(resolved);
      continue;
    }
    const next = resolved === "/" ? `/${name}` : `${resolved}/${name}`;
    const target = table.has(next) || table.isIdle(table.holding(resolved)) ? undefined : readLink(next);
    if (target === undefined) resolved = next;
    else if (++links > MAX_LINKS) throw new StcError(`${path} has too many levels of symbolic links`);
    else {
      rest.push(...target.split("/").reverse());
      if (isAbsolute(target)) resolved = "/";
    }
  }
  return resolved;
}

/** Leaves ".." in place, since what it means depends on symlinks. */
export function absolutePath(path: string): string {
  if (path === "") throw new StcError("an empty argument names nothing");
  if (isAbsolute(path)) return path;
  const folder = attempt(() => process.cwd());
  if (folder === undefined) throw new StcError(`${path} is relative, and the working directory is gone`);
  return `${folder}/${path}`;
}
