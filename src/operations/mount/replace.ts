import { hasCode, StcError, withPrefix } from "../../base/error.ts";
import { type Context, forCleanUp } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { essentialOptions } from "../../mounts/mounting/compare.ts";
import { OccupiedError } from "../../mounts/mounting/occupied.ts";
import { restorerOf } from "../../mounts/mounting/put-back.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { unmountPaths } from "../../mounts/unmounting/stop-targets.ts";
import { generatedMountAt } from "../../probe/unit-files.ts";
import { clearingOptions, isMountFlag, kernelHas } from "../../systemd/unit/kernel-options.ts";
import { isUserspaceOption, optionName, splitOptions } from "../../systemd/unit/mount-options.ts";
import { unitsAt } from "../../systemd/unit/name.ts";
import { unmount } from "../unmount/unmount.ts";

export interface Replacement {
  /** Makes the wanted mount, or throws an OccupiedError. */
  readonly mount: () => Promise<Outcome>;
  /** Whether `mount` can succeed where fstab or a unit file has a unit for the mount point. */
  readonly usesConfiguredUnit: boolean;
  /** Whether that unit has been rewritten since it mounted. */
  readonly isUnitNew?: boolean;
}

/** Mounts, and if the mount point shows something else, changes that: by a remount if it can, else by unmounting. */
export async function mountReplacing(context: Context, replacement: Replacement): Promise<Outcome> {
  try {
    return await replacement.mount();
  } catch (error) {
    const occupied = occupiedCause(error);
    const isThere = occupied && readMounts(context).table.has(occupied.where);
    if (!isThere || occupied.kind === "hidden" || occupied.kind === "unresponsive") throw error;
    return replaceMount({ ...context, block: true }, occupied, replacement);
  }
}

export async function replaceMount(
  context: Context,
  { where, options }: Pick<OccupiedError, "where" | "options">,
  replacement: Replacement,
): Promise<Outcome> {
  try {
    return (
      (options && (await byRemount(context, where, options, replacement))) ??
      (await byUnmount(context, where, replacement))
    );
  } catch (error) {
    throw withPrefix(`cannot replace the mount at ${where}`, error);
  }
}

/** Undefined, with the old options in force, if a remount is not enough. */
async function byRemount(
  context: Context,
  where: string,
  wanted: readonly string[],
  { mount }: Replacement,
): Promise<Outcome | undefined> {
  const systemMounts = readMounts(context);
  const { entry, what = where } = systemMounts.at(where).at(-1) ?? {};
  const names = wanted.map(optionName);
  // A remount keeps each option of the file system that it does not name.
  const given = essentialOptions(splitOptions(systemMounts.configuredAt(where)?.options ?? ""));
  if (
    !entry ||
    given.some((option) => !isMountFlag(option) && !isUserspaceOption(option) && !names.includes(optionName(option)))
  )
    return undefined;
  const { remount } = await import("../on-demand.ts");
  const change = (step: Context, options: readonly string[]): Promise<Outcome> =>
    remount(step, { what, where, options: ["remount", ...options] }, readMounts(context));
  const lacking = wanted.filter((option) => !isUserspaceOption(option) && kernelHas(option, wanted, entry) !== true);
  try {
    const remounted = await change(context, [...lacking, ...clearingOptions(entry.options, wanted)]);
    if (context.dryRun) return remounted;
    return { ...(await mount()), state: "remounted", changed: remounted.changed };
  } catch (error) {
    const now = readMounts(context).at(where).at(-1)?.entry?.options ?? entry.options;
    const lost = entry.options.filter((option) => !now.includes(option));
    if (now.join() !== entry.options.join())
      await change(forCleanUp(context), [...lost, ...clearingOptions(now, entry.options)]);
    if (hasCode(error, "failed", "invalid-argument") || occupiedCause(error)) return undefined;
    throw error;
  }
}

async function byUnmount(
  context: Context,
  where: string,
  { mount, usesConfiguredUnit, isUnitNew }: Replacement,
): Promise<Outcome> {
  const systemMounts = readMounts(context);
  const configured = systemMounts.configuredAt(where);
  const unit =
    configured?.origin === "transient" && context.host.scope === "system" ? generatedMountAt(where) : configured;
  if (unit && unit.origin !== "transient" && !usesConfiguredUnit) {
    throw new StcError("conflict", `a remount is not enough, and its unit comes from ${unit.file}`, {
      remedy:
        unit.origin === "fstab"
          ? "Add --persist, or edit that line and run stc-mount --all --replace."
          : "Edit that file.",
    });
  }
  const restorer = await restorerOf(context, where, systemMounts, !isUnitNew);
  const [refusal] = (await unmount({ ...context, dryRun: true }, [where], {})).flatMap(({ error }) => error ?? []);
  if (refusal) throw refusal;
  if (context.dryRun)
    return {
      what: undefined,
      where,
      type: undefined,
      units: unitsAt(where).slice(0, 1),
      changed: true,
      state: "mounted",
      replaces: systemMounts.at(where)[0]?.what,
    };
  const { StackBuilder } = await import("../on-demand.ts");
  return StackBuilder.around(context, async (builder) => {
    for (const layer of restorer.layers) await builder.holdExisting(layer);
    await unmountPaths(context, [where]);
    try {
      return await mount();
    } catch (error) {
      await restorer.run(forCleanUp(context)).then(
        () => context.report.warn(`the old mount is back at ${where}`),
        (cause: StcError) =>
          context.report.warn(
            `nothing is mounted at ${where}: the old mount did not come back (${cause.message})`,
            cause.details,
          ),
      );
      throw error;
    }
  });
}

function occupiedCause(error: unknown): OccupiedError | undefined {
  return error instanceof OccupiedError ? error : error instanceof Error ? occupiedCause(error.cause) : undefined;
}
