import { rmdirSync } from "node:fs";
import { StcError, withPrefix } from "../../base/error.ts";
import type { ImageOptions } from "../../images/dissection.ts";
import type { TreeRequest } from "../../images/tree.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { failure, type Outcome } from "../../mounts/outcome.ts";
import { statPath } from "../../probe/files.ts";
import { refuseRoot, resolveNamedPath } from "../../probe/resolve-path.ts";
import { StackBuilder } from "../../stack/builder.ts";
import { unmount } from "../unmount/unmount.ts";

// What stc dissect and stc mstack have in common: a tree of mounts at one path.

export interface TreeOptions extends ImageOptions {
  readonly mkdir?: boolean | undefined;
  readonly readOnly?: boolean | undefined;
  readonly keyFile?: string | undefined;
  readonly fsck?: boolean | undefined;
}

/** Checks the mount point, and has `build` mount the tree there. */
export async function mountTreeAt(
  context: Context,
  what: string,
  given: string,
  { mkdir, readOnly, keyFile, fsck }: TreeOptions,
  build: (builder: StackBuilder, request: TreeRequest) => Promise<Outcome>,
): Promise<Outcome> {
  const { table } = readMounts(context);
  try {
    const where = refuseRoot(await resolveNamedPath(given, table));
    await resolveNamedPath(what, table, true);
    if (!mkdir && !table.has(where) && !statPath(where))
      throw new StcError("not-found", "there is no such directory", { remedy: "Add --mkdir." });
    const request = { where, group: where, options: readOnly ? ["ro"] : [], keyFile, fsck };
    return await StackBuilder.around(context, (builder) => build(builder, request));
  } catch (error) {
    throw withPrefix(`cannot mount ${what} at ${given}`, error);
  }
}

/** Unmounts all that is at and below a path. */
export async function unmountTree(context: Context, given: string, rmdir: boolean): Promise<Outcome[]> {
  const where = await resolveNamedPath(given, readMounts(context).table);
  const outcomes = await unmount(context, [given], { recursive: true });
  try {
    if (rmdir && !context.dryRun && !outcomes.some(({ error }) => error) && statPath(where)?.isDirectory())
      rmdirSync(where);
  } catch (error) {
    return [...outcomes, failure(withPrefix(`cannot remove ${where}`, error), { where })];
  }
  return outcomes;
}
