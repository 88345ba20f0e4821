import { resolve } from "node:path";
import { StcError, withPrefix } from "../base/error.ts";
import { mountStack, mountStackDirectly } from "../images/mstack.ts";
import type { Context } from "../jobs/context.ts";
import { readMounts } from "../jobs/read-mounts.ts";
import type { Outcome } from "../mounts/outcome.ts";
import { realPath } from "../probe/files.ts";
import { type MountStack, readMountStack } from "../probe/mstack.ts";
import { resolveNamedPath } from "../probe/resolve-path.ts";
import { isUserspaceOption } from "../systemd/unit/mount-options.ts";
import { mountTreeAt, type TreeOptions } from "./trees.ts";

export async function listStackEntries(context: Context, path: string): Promise<MountStack["entries"]> {
  try {
    await resolveNamedPath(path, readMounts(context).table, true);
    return readMountStack(path).entries;
  } catch (error) {
    throw withPrefix(`cannot read ${path}`, error);
  }
}

export function mountStackTree(context: Context, path: string, where: string, options: TreeOptions): Promise<Outcome> {
  return mountTreeAt(context, path, where, options, (builder, request) =>
    mountStack(builder, readMountStack(path), request, options),
  );
}

/** What mount(8) asks of its helper. */
export async function mountStackAsHelper(
  context: Context,
  path: string,
  where: string,
  given: readonly string[],
): Promise<void> {
  try {
    const [stack, target] = [readMountStack(path), realPath(resolve(where))];
    if (target === undefined) throw new StcError("not-found", "there is no such directory");
    const options = given.filter((option) => option !== "rw" && !isUserspaceOption(option));
    if (!context.dryRun) await mountStackDirectly(context, stack, target, options);
  } catch (error) {
    throw withPrefix(`cannot mount ${path} at ${where}`, error);
  }
}
