import { lstatSync } from "node:fs";
import { dirname } from "node:path";
import { StcError } from "../base/error.ts";
import { attempt, nameOf, readLink } from "./files.ts";

/** The kernel's limit. */
const MAX_LINKS = 40;

/**
 * Follows the symlinks of an absolute path as if `root` were the root directory, so that neither a link nor ".." leads
 * out of it. The end of the path need not exist. `isOpaque` names the paths that must not be looked at.
 */
export function resolveInside(root: string, path: string, isOpaque: (path: string) => boolean = () => false): string {
  const rest = path.split("/").reverse();
  let resolved = root;
  let links = 0;
  for (let name = rest.pop(); name !== undefined; name = rest.pop()) {
    if (name === "" || name === ".") continue;
    if (name === "..") {
      if (resolved !== root) resolved = dirname(resolved);
      continue;
    }
    const next = resolved === "/" ? `/${name}` : `${resolved}/${name}`;
    const target = isOpaque(next) || !isLink(next) ? undefined : readLink(next);
    if (target === undefined) resolved = next;
    else if (++links > MAX_LINKS)
      throw new StcError("invalid-argument", `${path} has too many levels of symbolic links`);
    else {
      rest.push(...target.split("/").reverse());
      if (target.startsWith("/")) resolved = root;
    }
  }
  return resolved;
}

/** Most paths are no links, and this says so without the cost of an exception. */
function isLink(path: string): boolean {
  return attempt(() => lstatSync(nameOf(path), { throwIfNoEntry: false })?.isSymbolicLink()) ?? false;
}
