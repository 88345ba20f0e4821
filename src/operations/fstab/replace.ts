import { FSTAB } from "../../formats/fstab.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { essentialOptions, missingOptions } from "../../mounts/mounting/compare.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { wantsAutomount } from "../../mounts/plan/fstab-options.ts";
import { attempt, isSameFile } from "../../probe/files.ts";
import type { MountEntry } from "../../probe/mountinfo.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import { fileSystem } from "../../systemd/unit/file-systems.ts";
import { clearingOptions, isMountFlag, kernelHas } from "../../systemd/unit/kernel-options.ts";
import { isBind, isUserspaceOption, optionName, splitOptions } from "../../systemd/unit/mount-options.ts";
import { mountReplacing, replaceMount } from "../mount/replace.ts";
import { mountEntry, type Overrides } from "./entry.ts";
import { hasUnitFromLine } from "./generated-unit.ts";
import type { MountableEntry } from "./table.ts";

/** Has systemd read an edited /etc/fstab, and gives the options that its units had before, by mount point. */
export async function reloadEntries(
  context: Context,
  entries: readonly MountableEntry[],
): Promise<Map<string, string>> {
  const systemMounts = readMounts(context);
  const mounts = entries.map((entry) => ({
    entry,
    where: attempt(() => resolvePath(entry.where, systemMounts.table)) ?? entry.where,
  }));
  const earlier = mounts.flatMap(({ where }) => {
    const unit = systemMounts.configuredAt(where);
    return unit && unit.origin !== "transient" ? [[where, unit.options] as const] : [];
  });
  const isStale = mounts.some(({ entry, where }) => isSameFile(entry.file, FSTAB) && !hasUnitFromLine(entry, where));
  if (isStale && context.host.scope === "system" && !context.dryRun) await context.manager.reload();
  return new Map(earlier);
}

/** Mounts a line, and brings a mount that is there to that line's source and options. */
export async function replaceEntry(context: Context, entry: MountableEntry, overrides: Overrides): Promise<Outcome> {
  const mount = (): Promise<Outcome> => mountEntry(context, entry, overrides, readMounts(context));
  const replacement = { mount, usesConfiguredUnit: true, isUnitNew: true };
  const outcome = await mountReplacing(context, replacement);
  const { where = "/" } = outcome;
  if (outcome.changed || where === "/") return outcome;

  // A line is content with any mount of its source, so its options are compared here.
  const systemMounts = readMounts(context);
  const { entry: mounted, devices = [] } = systemMounts.at(where).at(-1) ?? {};
  const unit = systemMounts.configuredAt(where);
  // systemd's unit for the line may have a drop-in, and a write-protected disk is read-only unasked.
  const given =
    outcome.existing && unit?.origin === "fstab"
      ? splitOptions(unit.options)
      : [...entry.options, ...overrides.options];
  const wanted = devices.some(({ readOnly }) => readOnly) ? [...given, "ro"] : given;
  const earlier = essentialOptions(
    splitOptions((unit?.origin === "transient" ? unit.options : overrides.earlierOptions?.get(where)) ?? wanted.join()),
  );
  const isUnshown = (option: string): boolean =>
    !isUserspaceOption(option) && (!mounted || kernelHas(option, wanted, mounted) === undefined);
  const dropped = earlier.filter(
    (option) => !isUserspaceOption(option) && !wanted.map(optionName).includes(optionName(option)),
  );
  const isArmed = systemMounts.table.isArmed(where);
  const needsUnmount =
    isArmed !== (overrides.automount ?? wantsAutomount(wanted)) ||
    (mounted !== undefined && dropped.some((option) => !isMountFlag(option)));
  const differs = mounted
    ? missingOptions(wanted, mounted).length > 0 ||
      staleFlags(mounted, wanted, dropped).length > 0 ||
      essentialOptions(wanted).some((option) => isUnshown(option) && !earlier.includes(option))
    : unit?.origin === "transient" && essentialOptions(wanted).sort().join() !== earlier.sort().join();
  if (!needsUnmount && !differs) return outcome;
  const mayRemount = !needsUnmount && !(isArmed && unit?.origin === "transient");
  return replaceMount({ ...context, block: true }, { where, options: mayRemount ? wanted : undefined }, replacement);
}

/** The flags that the line no longer asks for. A bind, a FUSE helper or a read-only format may have set some by itself. */
function staleFlags(mounted: MountEntry, wanted: readonly string[], dropped: readonly string[]): string[] {
  const setsOwn = isBind(wanted, undefined) || mounted.type.startsWith("fuse") || fileSystem(mounted.type)?.readOnly;
  return clearingOptions(
    mounted.options.filter((option) => !setsOwn || dropped.includes(option)),
    wanted,
  );
}
