import { hasCode, StcError } from "../../base/error.ts";
import { commandUnit } from "../../jobs/command-unit.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { runOnManager } from "../../jobs/submit.ts";
import { record } from "../../jobs/undo.ts";
import { holdersOfMount } from "../../probe/mount-users.ts";
import type { MountEntry } from "../../probe/mountinfo.ts";
import { resolveNamedPath } from "../../probe/resolve-path.ts";
import { hasSource } from "../../probe/same-source.ts";
import { probeSource } from "../../probe/source.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { isMountFlag } from "../../systemd/unit/kernel-options.ts";
import { findOption, hasOption, isBind, isUserspaceOption, splitOptions } from "../../systemd/unit/mount-options.ts";
import { pathUnitName } from "../../systemd/unit/name.ts";
import { inUseError } from "../in-use.ts";
import type { Outcome } from "../outcome.ts";
import type { MountRequest } from "../plan/request.ts";
import { resolveTarget } from "../target.ts";
import { compareMount } from "./compare.ts";
import { occupiedError } from "./occupied.ts";
import { missingOptions, restoringOptions } from "./option-changes.ts";

/** Changes the options of a live mount. A running unit's Options= cannot be set, so the manager runs mount(8). */
export async function remount(context: Context, request: MountRequest, systemMounts: SystemMounts): Promise<Outcome> {
  const where = await mountPointOf(context, request, systemMounts);
  const before = systemMounts.at(where).at(-1);
  const entry = before?.entry;
  if (context.local && !entry) {
    const idle = before?.state === "idle";
    throw new StcError("not-found", idle ? `${where} is an idle automount` : `nothing is mounted at ${where}`, {
      remedy: idle ? "Unmount it, and mount it again with the new options." : undefined,
    });
  }
  const { options } = request;
  const onlyThisMount =
    hasOption(options, "bind") || (entry !== undefined && sparesFileSystem(entry, options, systemMounts));
  // Given the mount point alone, mount(8) keeps the options that are not named.
  const passed = new Set([...options, ...(onlyThisMount ? ["bind"] : [])]);
  const argv = ["mount", "--options-source=mtab", "-o", [...passed].join(","), "--target", where];
  const result = {
    what: before?.what ?? request.what,
    where,
    type: before?.type,
    options,
    state: "remounted",
  } as const;
  const units = [pathUnitName(where, "mount")];
  if (context.dryRun) return { ...result, units, changed: true, remountedBy: commandUnit("remount", argv) };
  if (entry) record(context, (later) => restoreOptions(later, entry));

  try {
    await runOnManager(context, argv, { ...result, deviceName: before?.devices[0]?.name });
  } catch (error) {
    if (!hasCode(error, "busy") || !context.local) throw error;
    throw inUseError(
      "files on it are open for writing",
      await holdersOfMount(where, systemMounts.table),
      "Close them first.",
    );
  }
  const after = readMounts(context).at(where).at(-1)?.entry;
  if (!after || !entry) return { ...result, units, changed: true };
  const missing = missingOptions(options, after);
  if (missing.length > 0)
    throw new StcError("failed", `mount succeeded, but the kernel did not apply ${missing.join()}`);
  const changed = after.options.join() !== entry.options.join();
  const others = systemMounts.table.sharingSuperblock(entry).map((other) => other.where);
  const isSharedChange = after.superblockReadOnly !== entry.superblockReadOnly || fileSystemOptions(options).length > 0;
  if (changed && isSharedChange && others.length > 0)
    context.report.warn("these mounts of the same file system have changed with it", others);
  if (systemMounts.table.isArmed(where)) context.report.warn(`the new options last only until ${where} next goes idle`);
  return { ...result, units, changed };
}

/** Gives a mount the options that it had, if it is still there. */
export async function restoreOptions(context: Context, { id, devnum, where, options }: MountEntry): Promise<void> {
  const systemMounts = readMounts(context);
  const { entry, what = where } = systemMounts.at(where).at(-1) ?? {};
  const changes = entry?.id === id && entry.devnum === devnum ? restoringOptions(entry.options, options) : [];
  if (changes.length > 0) await remount(context, { what, where, options: ["remount", ...changes] }, systemMounts);
}

/**
 * Whether only the flags of this one mount are to change. A remount of a bind, or of a second mount, would otherwise
 * change the file system for its first mount too. Throws if a bind is asked for what only its source can give.
 */
function sparesFileSystem(entry: MountEntry, options: readonly string[], systemMounts: SystemMounts): boolean {
  const { table } = systemMounts;
  const others = table.sharingSuperblock(entry);
  const [other] = others;
  if (!other) return false;
  const unit = systemMounts.configuredAt(entry.where);
  const isSubvolume = entry.options.includes(`subvol=${entry.root}`);
  const isBound = isBind(splitOptions(unit?.options ?? ""), unit?.type) || (entry.root !== "/" && !isSubvolume);
  const needsFileSystem = [
    ...fileSystemOptions(options),
    ...(entry.superblockReadOnly && findOption(options, "ro", "rw") === "rw" ? ["rw"] : []),
  ];
  if (isBound && needsFileSystem.length > 0) {
    throw new StcError(
      "invalid-argument",
      `it is a bind mount, and ${needsFileSystem.join()} would change its source too`,
      {
        remedy: `Remount ${other.where}.`,
      },
    );
  }
  const isFirst = entry.root === "/" && table.entries.indexOf(entry) < table.entries.indexOf(other);
  return needsFileSystem.length === 0 && (isBound || !isFirst);
}

function fileSystemOptions(options: readonly string[]): string[] {
  return options.filter((option) => option !== "remount" && !isMountFlag(option) && !isUserspaceOption(option));
}

async function mountPointOf(context: Context, request: MountRequest, systemMounts: SystemMounts): Promise<string> {
  const { what, type, options } = request;
  if (request.where === undefined || !context.local) {
    const { mountPoints } = await resolveTarget(context, request.where ?? what, systemMounts);
    const [only] = mountPoints;
    if (only !== undefined && mountPoints.length === 1) return only;
    throw new StcError("ambiguous", only ? "it is mounted in several places: name one" : "it is not mounted", {
      details: mountPoints,
    });
  }
  const where = await resolveNamedPath(request.where, systemMounts.table);
  const record = systemMounts.at(where).at(-1);
  if (!record?.entry || record.what === what) return where;
  await resolveNamedPath(what, systemMounts.table, true);
  const source = await probeSource(what, { type, options, canonicalize: true });
  if (source.device && (await hasSource(record, source, systemMounts.table))) return where;
  const unit = systemMounts.configuredAt(where);
  const difference = await compareMount(
    context,
    { where, source, type, options, anyOptions: true },
    systemMounts,
    unit,
  );
  if (difference) throw occupiedError(where, difference, systemMounts, unit);
  return where;
}
