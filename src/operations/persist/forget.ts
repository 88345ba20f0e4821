import { rmdirSync } from "node:fs";
import { dirname } from "node:path";
import { hasCode, StcError, withPrefix } from "../../base/error.ts";
import { isBelow } from "../../base/paths.ts";
import { FSTAB, isApiMountPoint } from "../../formats/fstab.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { allOrNothing } from "../../jobs/undo.ts";
import { failure, type Outcome } from "../../mounts/outcome.ts";
import { DEFAULT_MEDIA_DIR } from "../../mounts/plan/media-name.ts";
import { resolveTarget, type Target } from "../../mounts/target.ts";
import type { UnmountOptions } from "../../mounts/unmounting/task.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { attempt } from "../../probe/files.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import { namesShareOf } from "../../probe/share.ts";
import { toSignature } from "../../probe/signature.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { namesDevice } from "../../probe/tag.ts";
import type { MountableEntry } from "../fstab/table.ts";
import { unmount } from "../unmount/unmount.ts";
import { removeBesideLines, removePasswords } from "./beside-line.ts";
import { entriesOf, isOwnEntry } from "./entries.ts";
import { requireOwnTable } from "./refusals.ts";
import { changeTable, readTable, withTableLock } from "./table-file.ts";
import { devicesOnlyOf, entriesBeside, hasUnits, reloadingAfter, removeLayerLines } from "./tables.ts";

/** Unmounts each argument, and removes the lines that --persist has written for it. */
export function unmountForgetting(
  context: Context,
  names: readonly string[],
  options: UnmountOptions,
): Promise<Outcome[]> {
  if (!context.local) throw new StcError("unsupported", "--forget works only on this machine");
  if (!context.block)
    throw new StcError("invalid-argument", "--forget must wait for the job, which --no-block does not");
  requireOwnTable(context, "--forget", options.fstab);
  return withTableLock(context, async () => {
    const outcomes: Outcome[] = [];
    for (const name of names) {
      const refuse = (error: unknown): Outcome[] =>
        error instanceof StillMounted
          ? error.outcomes
          : [failure(withPrefix(`cannot forget ${name}`, error), { what: name })];
      outcomes.push(...(await allOrNothing(context, (step) => forget(step, name, options)).catch(refuse)));
    }
    return outcomes;
  });
}

/** Carries the outcomes of an unmount that has failed, while the lines are put back. */
class StillMounted extends Error {
  constructor(readonly outcomes: Outcome[]) {
    super();
  }
}

/** The lines go first, since they can be put back, and the files of a tmpfs cannot. */
async function forget(context: Context, name: string, options: UnmountOptions): Promise<Outcome[]> {
  const file = options.fstab ?? FSTAB;
  const systemMounts = readMounts(context);
  // The disk may be gone, and its mount point with it.
  const target = await resolveTarget(context, name, systemMounts).catch((error: unknown) => {
    if (!hasCode(error, "not-found")) throw error;
  });
  const named = entriesNamed(name, target || undefined, entriesOf(readTable(file), file), systemMounts, options);
  const own = named.filter(isOwnEntry);
  for (const { line, where } of named.filter((entry) => !isOwnEntry(entry))) {
    if (own.some((entry) => entry.where === where))
      context.report.warn(`${file}:${line} still mounts ${where}: stc did not write it`);
    else
      throw new StcError("conflict", `stc did not write ${file}:${line}`, {
        remedy: "Remove that line yourself, or leave out --forget.",
      });
  }
  const opened = devicesOnlyOf(own, file);
  const closing = await ownDevices(opened);
  // systemd's own mounts, such as /dev/shm, stay, and lose the line's options at the next boot.
  const stays = target?.directory !== undefined && isApiMountPoint(target.directory);
  let outcomes: Outcome[] = [];
  const otherOptions = entriesBeside(own, file).flatMap((entry) => entry.options);
  const changes = await reloadingAfter(context, file, async ({ edits, changedFiles }) => {
    edits.push(...(await changeTable(context, file, () => ({ remove: own.map(({ line }) => line) }))));
    edits.push(...(await removeLayerLines(context, opened)));
    if (hasUnits(context, file)) changedFiles.push(...(await removeBesideLines(context, own)));
    changedFiles.push(...removePasswords(context, own, otherOptions));
    outcomes = target && !stays ? await unmount(context, [name], { ...options, closing }) : [];
    if (outcomes.some(({ error }) => error)) throw new StillMounted(outcomes);
  });
  // The unit that removes a mount point which stc has named could not, while that was immutable.
  for (const { where } of context.dryRun ? [] : own)
    if (dirname(where) === DEFAULT_MEDIA_DIR) attempt(() => rmdirSync(where));
  const { what = name.startsWith("/") ? undefined : name, where = what ? undefined : name, type } = own[0] ?? {};
  const [first = { what, where, type, units: [], changed: false, state: stays ? "mounted" : "unmounted" }, ...others] =
    outcomes;
  return [{ ...first, ...changes }, ...others];
}

function entriesNamed(
  name: string,
  target: Target | undefined,
  entries: readonly MountableEntry[],
  { table }: SystemMounts,
  { recursive }: UnmountOptions,
): MountableEntry[] {
  const paths = [resolvePath(name, table), ...(target?.mountPoints ?? [])];
  const devices = (target?.devices ?? []).map((device) => ({
    device,
    signature: device.udev ? toSignature(device.udev) : {},
  }));
  return entries.filter(({ what, where, type, options }) => {
    const resolved = attempt(() => resolvePath(where, table)) ?? where;
    return (
      paths.some((path) => resolved === path || (recursive && isBelow(resolved, path))) ||
      (target?.directory === undefined &&
        ([name, paths[0]].includes(what) ||
          namesShareOf(name, what, type, () => options) ||
          devices.some((one) => namesDevice(what, one))))
    );
  });
}

/** Of these devices, those whose line is about to go. After a reboot it is systemd that has opened them. */
async function ownDevices(paths: readonly string[]): Promise<BlockDevice[]> {
  const tables = paths.length > 0 ? (await import("../on-demand.ts")).LAYER_TABLES : [];
  const own = paths.filter((path) => tables.some((table) => table.ownLines(readTable(table.file), path).length > 0));
  return own.flatMap((path) => BlockDevice.byPath(path) ?? []);
}
