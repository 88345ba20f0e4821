import { resolve } from "node:path";
import { StcError, withPrefix } from "../../base/error.ts";
import { mountMstack, mountMstackDirectly } from "../../images/mstack.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { realPath } from "../../probe/files.ts";
import { type Mstack, readMstack } from "../../probe/mstack.ts";
import { resolveNamedPath } from "../../probe/resolve-path.ts";
import { isUserspaceOption } from "../../systemd/unit/mount-options.ts";
import { mountTreeAt, type TreeOptions } from "./trees.ts";

export async function listMstackEntries(context: Context, path: string): Promise<Mstack["entries"]> {
  try {
    await resolveNamedPath(path, readMounts(context).table, true);
    return readMstack(path).entries;
  } catch (error) {
    throw withPrefix(`cannot read ${path}`, error);
  }
}

export function mountMstackTree(context: Context, path: string, where: string, options: TreeOptions): Promise<Outcome> {
  return mountTreeAt(context, path, where, options, (builder, request) =>
    mountMstack(builder, readMstack(path), request, options),
  );
}

/** What mount(8) asks of its helper. */
export async function mountMstackAsHelper(
  context: Context,
  path: string,
  where: string,
  given: readonly string[],
): Promise<void> {
  try {
    const [mstack, target] = [readMstack(path), realPath(resolve(where))];
    if (target === undefined) throw new StcError("not-found", "there is no such directory");
    const options = given.filter((option) => option !== "rw" && !isUserspaceOption(option));
    if (!context.dryRun) await mountMstackDirectly(context, mstack, target, options);
  } catch (error) {
    throw withPrefix(`cannot mount ${path} at ${where}`, error);
  }
}
