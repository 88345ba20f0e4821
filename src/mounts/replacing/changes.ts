import { isAtOrBelow } from "../../base/paths.ts";
import { isApiMountPoint } from "../../formats/fstab.ts";
import type { Context } from "../../jobs/context.ts";
import type { MountEntry } from "../../probe/mountinfo.ts";
import type { MountRecord, SystemMounts } from "../../probe/system-mounts.ts";
import { isMountFlag } from "../../systemd/unit/kernel-options.ts";
import { splitOptions } from "../../systemd/unit/mount-options.ts";
import { cannotBeWritable } from "../mounting/compare.ts";
import { missingExplicit } from "../mounting/explicit-settings.ts";
import type { OptionChanges } from "../mounting/option-changes.ts";
import { believedOptions, isSameOptions, optionChanges } from "../mounting/option-changes.ts";
import type { Replacement } from "../mounting/wanted.ts";
import type { MountRequest } from "../plan/request.ts";

// What --replace has to change about a mount that shows the wanted source already.

export function liveChanges(
  { earlierOptions, fromFstab }: MountRequest,
  wanted: Replacement,
  systemMounts: SystemMounts,
): OptionChanges {
  const { where, options } = wanted;
  const record = systemMounts.at(where).at(-1);
  const entry = record?.entry;
  if (!record || !entry) return { remount: [], needsUnmount: false };
  const unit = systemMounts.configuredAt(where);
  const believed = believedOptions(splitOptions(earlierOptions ?? options.join()), entry);
  const given = unit?.origin === "transient" || !fromFstab ? splitOptions(unit?.options ?? "") : believed;
  return optionChanges(options, entry, given, inheritedOptions(wanted, record, entry, systemMounts));
}

/** The options that a new mount would have too: from the source of a bind, a FUSE helper, or another mount of the file system. */
function inheritedOptions(
  { where, source }: Replacement,
  { devices }: MountRecord,
  entry: MountEntry,
  systemMounts: SystemMounts,
): string[] {
  const { table } = systemMounts;
  const isShared = isApiMountPoint(where) || table.sharingSuperblock(entry).length > 0;
  const bound =
    source.kind !== "bind"
      ? undefined
      : isAtOrBelow(source.what, where)
        ? table.parentOf(entry)
        : table.entryHolding(source.what);
  const isProtected = source.readOnly || (source.kind !== "image" && devices.some(({ readOnly }) => readOnly));
  return [
    ...(bound?.options ?? []),
    ...(isShared ? entry.options.filter((option) => !isMountFlag(option)) : []),
    ...(entry.type.startsWith("fuse") ? ["nosuid", "nodev"] : []),
    ...(isProtected || cannotBeWritable(entry, source, systemMounts) ? ["ro"] : []),
  ];
}

/** Whether the units must change, which they cannot while they run. An automount mounts anew with its unit's options. */
export async function unitsDiffer(
  context: Context,
  request: MountRequest,
  wanted: Replacement,
  systemMounts: SystemMounts,
): Promise<boolean> {
  const { where, options, automount, explicit, byLine } = wanted;
  const unit = systemMounts.configuredAt(where);
  const isArmed = systemMounts.table.isArmed(where);
  const isOwn = unit?.origin === "transient";
  const hasChosen = automount || isOwn || byLine || request.persist || request.automount !== undefined;
  if (hasChosen && isArmed !== automount) return true;
  if (isArmed && (isOwn || !byLine) && !isSameOptions(splitOptions(unit?.options ?? ""), options)) return true;
  return (await missingExplicit(context, where, explicit, isArmed)) !== undefined;
}
