import { hasCode, StcError, withPrefix } from "../../base/error.ts";
import { isBelow } from "../../base/paths.ts";
import { FSTAB } from "../../formats/fstab.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { failure, type Outcome } from "../../mounts/outcome.ts";
import { resolveTarget, type Target } from "../../mounts/target.ts";
import type { UnmountOptions } from "../../mounts/unmounting/task.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { attempt } from "../../probe/files.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import { toSignature } from "../../probe/signature.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { namesDevice } from "../../probe/tag.ts";
import type { MountableEntry } from "../fstab/table.ts";
import { unmount } from "../unmount/unmount.ts";
import { withEdits } from "./persist.ts";
import { requireOwnTable } from "./refusals.ts";
import { readTable, withTableLock } from "./table-file.ts";
import { devicesOnlyOf, entriesOf, isOwnEntry, removeLines } from "./tables.ts";

/** Unmounts each argument, and then removes the lines that --persist has written for it. */
export function unmountForgetting(
  context: Context,
  names: readonly string[],
  options: UnmountOptions,
): Promise<Outcome[]> {
  requireOwnTable(context, "--forget", options.fstab);
  return withTableLock(context, async () => {
    const outcomes: Outcome[] = [];
    for (const name of names) {
      const refuse = (error: unknown): Outcome[] => [
        failure(withPrefix(`cannot forget ${name}`, error), { what: name }),
      ];
      outcomes.push(...(await forget(context, name, options).catch(refuse)));
    }
    return outcomes;
  });
}

async function forget(context: Context, name: string, options: UnmountOptions): Promise<Outcome[]> {
  const file = options.fstab ?? FSTAB;
  const systemMounts = readMounts(context);
  // The disk may be gone, and its mount point with it.
  const target = await resolveTarget(context, name, systemMounts).catch((error: unknown) => {
    if (!hasCode(error, "not-found")) throw error;
  });
  const entries = entriesNamed(name, target || undefined, entriesOf(readTable(file), file), systemMounts, options);
  const foreign = entries.find((entry) => !isOwnEntry(entry));
  if (foreign) {
    throw new StcError("conflict", `stc did not write ${file}:${foreign.line}`, {
      remedy: "Remove that line yourself, or leave out --forget.",
    });
  }
  const opened = devicesOnlyOf(entries, file);
  const nothing = {
    what: entries[0]?.what,
    where: entries[0]?.where,
    type: entries[0]?.type,
    units: [],
    changed: false,
    state: "unmounted",
  } as const;
  const [first = nothing, ...others] =
    target || entries.length === 0
      ? await unmount(context, [name], { ...options, closing: await ownDevices(opened) })
      : [];
  if ([first, ...others].some((outcome) => "error" in outcome)) return [first, ...others];
  return [withEdits(first, await removeLines(context, file, entries)), ...others];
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
  return entries.filter(({ what, where }) => {
    const resolved = attempt(() => resolvePath(where, table)) ?? where;
    return (
      paths.some((path) => resolved === path || (recursive && isBelow(resolved, path))) ||
      (target?.directory === undefined &&
        ([name, paths[0]].includes(what) || devices.some((one) => namesDevice(what, one))))
    );
  });
}

/** Of these devices, those whose line is about to go. After a reboot it is systemd that has opened them. */
async function ownDevices(paths: readonly string[]): Promise<BlockDevice[]> {
  const tables = paths.length > 0 ? (await import("../on-demand.ts")).LAYER_TABLES : [];
  const own = paths.filter((path) => tables.some((table) => table.ownLines(readTable(table.file), path).length > 0));
  return own.flatMap((path) => BlockDevice.byPath(path) ?? []);
}
