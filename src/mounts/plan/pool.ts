import { isPattern } from "../../base/glob.ts";
import { lastValue } from "../../systemd/unit/mount-options.ts";

/**
 * The directories that a pooling file system such as mergerfs joins: "/a:/b=RO", also as patterns and in the old form
 * "mergerfs#/a:/b". A pool that starts without one of them writes to the file system below that directory.
 */
export function poolBranches(what: string, type: string | undefined, options: readonly string[]): string[] {
  if (!/^(fuse($|\.)|mergerfs$|unionfs$)/.test(type ?? "")) return [];
  const list = lastValue(options, "branches") ?? what.replace(/^[\w-]+#/, "");
  if (!list.startsWith("/") || !(/[:,]/.test(list) || isPattern(list) || /mergerfs/.test(type + what))) return [];
  const branches = list.split(/[:,](?=\/)/).map((branch) => branch.replace(/=(RW|RO|NC)(,\w+)?$/i, ""));
  return branches.filter((branch) => branch.startsWith("/"));
}
