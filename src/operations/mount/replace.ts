import { hasCode, StcError, withPrefix } from "../../base/error.ts";
import { isAtOrBelow } from "../../base/paths.ts";
import { isApiMountPoint } from "../../formats/fstab.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { allOrNothing } from "../../jobs/undo.ts";
import { triggerAutomount } from "../../mounts/mounting/activate.ts";
import { cannotBeWritable, compareMount } from "../../mounts/mounting/compare.ts";
import { missingExplicit } from "../../mounts/mounting/loaded-unit.ts";
import { mountSource } from "../../mounts/mounting/mount-source.ts";
import type { OptionChanges } from "../../mounts/mounting/option-changes.ts";
import { believedOptions, isSameOptions, optionChanges } from "../../mounts/mounting/option-changes.ts";
import { remount } from "../../mounts/mounting/remount.ts";
import type { Replacement } from "../../mounts/mounting/wanted.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import type { MountEntry } from "../../probe/mountinfo.ts";
import type { MountRecord, SystemMounts } from "../../probe/system-mounts.ts";

import { isMountFlag } from "../../systemd/unit/kernel-options.ts";
import { splitOptions } from "../../systemd/unit/mount-options.ts";
import { planTakeDown } from "./take-down.ts";
import { isBadOption, tryBeside, tryMount } from "./trial.ts";

/** The refusal to unmount a place for which systemd has a unit from fstab. No transient unit can have that name. */
export class HeldByLine extends StcError {
  constructor(
    readonly where: string,
    file: string,
  ) {
    const remedy = "Add --persist, or edit that line and run stc-mount --all --replace.";
    super("conflict", `a remount is not enough, and its unit comes from ${file}`, { remedy });
  }
}

/** Brings a place that is taken to the wanted mount: by a remount if that is enough, and else by unmounting. */
export async function replaceMount(context: Context, request: MountRequest, wanted: Replacement): Promise<Outcome> {
  const { where } = wanted;
  const before = readMounts(context);
  const difference = await compareMount(wanted, before, before.configuredAt(where));
  // Mounting words the refusal of a place that cannot be reached.
  if (/^(absent|hidden|unresponsive)$/.test(difference?.kind ?? "")) return wanted.mount(before, false);
  try {
    const isSameSource = !difference || difference.kind === "options";
    return (
      (isSameSource && (await keepMount(context, request, wanted, before))) ||
      (await mountAnew(context, request, wanted))
    );
  } catch (error) {
    throw withPrefix(`cannot replace the mount at ${where}`, error);
  }
}

/** Undefined, with nothing changed, if it takes more than a remount. */
async function keepMount(
  context: Context,
  request: MountRequest,
  wanted: Replacement,
  before: SystemMounts,
): Promise<Outcome | undefined> {
  const { where } = wanted;
  const changes = liveChanges(request, wanted, before);
  if (changes.needsUnmount) return undefined;
  const onlyAtBoot = await unitsDiffer(context, request, wanted, before);
  // What only a new unit could change is left to the next boot, if the line gets it and the mount cannot go now.
  if (onlyAtBoot && (!request.persist || (await planTakeDown(context, where).then(Boolean, () => false))))
    return undefined;

  const remounted =
    changes.remount.length > 0 ? await tryRemount(context, request, wanted, changes.remount) : undefined;
  if (changes.remount.length > 0 && !remounted) return undefined;
  if (onlyAtBoot) context.report.warn(`${where} cannot be unmounted now, so its units change only at the next boot`);
  const outcome = await wanted.mount(readMounts(context), true);
  return remounted?.changed
    ? { ...outcome, state: "remounted", changed: true, remountedBy: remounted.remountedBy }
    : outcome;
}

function liveChanges(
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
async function unitsDiffer(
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

/** Undefined, with the old options in force, if the file system does not take the new ones while it is mounted. */
async function tryRemount(
  context: Context,
  request: MountRequest,
  wanted: Replacement,
  options: readonly string[],
): Promise<Outcome | undefined> {
  const { where, source, byLine } = wanted;
  try {
    return await allOrNothing(context, async (step) => {
      const what = readMounts(step).at(where).at(-1)?.what ?? source.what;
      const outcome = await remount(step, { what, where, options: ["remount", ...options] }, readMounts(step));
      // A remount passes over some options in silence. A line's unit has the new options already, and proves nothing.
      if (context.dryRun || byLine || liveChanges(request, wanted, readMounts(step)).remount.length === 0)
        return outcome;
      throw new StcError("failed", "the kernel does not show the new options");
    });
  } catch (error) {
    if (!hasCode(error, "failed", "invalid-argument") || isBadOption(error)) throw error;
    return undefined;
  }
}

async function mountAnew(context: Context, request: MountRequest, wanted: Replacement): Promise<Outcome> {
  const { where, source, automount, byLine } = wanted;
  const before = readMounts(context);
  const unit = before.lastingAt(where);
  if (unit?.origin === "fstab" && !byLine) throw new HeldByLine(where, unit.file);
  if (unit?.origin === "unit file" && !byLine)
    throw new StcError("conflict", `a remount is not enough, and its unit comes from ${unit.file}`, {
      remedy: "Edit that file.",
    });
  if (source.kind === "absent" && automount)
    throw new StcError("not-found", `${source.what} is not there, so its automount cannot be tried`);
  const takeDown = await planTakeDown(context, where, !byLine).catch((error: unknown) => {
    throw withPrefix("a remount is not enough", error);
  });
  const [old] = before.at(where);
  const silent = { ...context, report: { ...context.report, warn: () => {} } };
  const tryOut = (): Promise<Outcome> =>
    tryMount(silent, request, where, (step, trial) => mountSource(step, trial, source, readMounts(step)));
  const isTried = old && (await tryBeside(context, old, source, wanted.type, tryOut));

  await takeDown();
  const outcome = await wanted.mount(context.dryRun ? before.without(where) : readMounts(context), false);
  if (automount && !isTried) await triggerAutomount(context, where, { ...wanted, what: source.what });
  return { ...outcome, replaces: old?.what };
}
