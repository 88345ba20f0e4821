import { hasCode, StcError, withPrefix } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { allOrNothing } from "../../jobs/undo.ts";
import type { ConfiguredMount } from "../../probe/unit-files.ts";
import { decideReplace } from "../decide.ts";
import { brokenAmong } from "../health.ts";
import { compareMount } from "../mounting/compare.ts";
import { mountAt } from "../mounting/mount-planned.ts";
import { remount } from "../mounting/remount.ts";
import { triggerAutomount } from "../mounting/trigger.ts";
import type { Replacement } from "../mounting/wanted.ts";
import type { Outcome } from "../outcome.ts";
import { startedUnits } from "../outcome.ts";
import type { Place } from "../place.ts";
import { observePlace } from "../place.ts";
import type { MountRequest } from "../plan/request.ts";
import { planReplacement, takeDownAll } from "../unmounting/take-down.ts";
import { liveChanges, unitsDiffer } from "./changes.ts";
import { isBadOption, tryBeside, tryMount } from "./trial.ts";

/** Brings a place that is taken to the wanted mount: by a remount if that is enough, and else by unmounting. */
export async function replaceMount(context: Context, request: MountRequest, wanted: Replacement): Promise<Outcome> {
  const { where } = wanted;
  const before = readMounts(context);
  const place = await observePlace(context, where, before);
  const wish = { byLine: wanted.byLine, persist: request.persist === true };
  const difference = (await compareMount(context, wanted, before, place.unit))?.kind;
  const isSame = difference === undefined || difference === "options";
  const { remount, needsUnmount } = isSame ? liveChanges(request, wanted, before) : { remount: [], needsUnmount: true };
  const differ = !needsUnmount && (await unitsDiffer(context, request, wanted, before));
  const mustStay = differ && wish.persist && !(await planReplacement(context, [where]).then(Boolean, () => false));
  const findings = { difference, needsUnmount, unitsDiffer: differ, mustStay };
  let step = decideReplace(place, wish, findings);
  if (step.action === "mount") return wanted.mount(before);
  try {
    if (step.action === "keep") {
      const kept = await keepMount(context, request, wanted, place, remount);
      if (kept && step.isLeftToBoot)
        context.report.warn(`${where} cannot be unmounted now, so its units change only at the next boot`);
      if (kept) return kept;
      step = decideReplace(place, wish, { ...findings, needsUnmount: true });
    }
    if (step.action === "refuse") throw heldByUnitError(step.heldBy);
    if (step.action === "write the line first")
      return { ...wanted.described, units: [], changed: false, state: "skipped", needsNewLine: true };
    return await unmountAndMount(context, request, wanted);
  } catch (error) {
    throw withPrefix(`cannot replace the mount at ${where}`, error);
  }
}

/** No transient unit can have the name of a unit that comes from a file. */
export function heldByUnitError({ origin, file }: Pick<ConfiguredMount, "origin" | "file">): StcError {
  const remedy =
    origin === "fstab" ? "Add --persist, or edit that line and run stc-mount --all --replace." : "Edit that file.";
  return new StcError("conflict", `a remount is not enough, and its unit comes from ${file}`, { remedy });
}

/** Undefined, with nothing changed, if the file system does not take the new options while it is mounted. */
async function keepMount(
  context: Context,
  request: MountRequest,
  wanted: Replacement,
  { where, isArmed }: Place,
  options: readonly string[],
): Promise<Outcome | undefined> {
  const kept = {
    ...wanted.described,
    units: startedUnits(where, isArmed),
    changed: false,
    state: isArmed ? "armed" : "mounted",
  } as const;
  if (options.length === 0) return kept;
  const remounted = await tryRemount(context, request, wanted, options);
  if (!remounted) return undefined;
  return remounted.changed ? { ...kept, state: "remounted", changed: true, remountedBy: remounted.remountedBy } : kept;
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

async function unmountAndMount(context: Context, request: MountRequest, wanted: Replacement): Promise<Outcome> {
  const { where, source, automount, byLine } = wanted;
  const before = readMounts(context);
  if (source.kind === "absent" && automount)
    throw new StcError("not-found", `${source.what} is not there, so its automount cannot be tried`);
  const plan = await planReplacement(context, [where], {
    isUnitRewritten: byLine,
    broken: await brokenAmong(context, [where], before),
  }).catch((error: unknown) => {
    throw withPrefix("a remount is not enough", error);
  });

  const [old] = before.at(where);
  const silent = { ...context, report: { ...context.report, warn: () => {} } };
  const tryOut = (): Promise<Outcome> =>
    tryMount(silent, request, where, (step, trial) =>
      mountAt(step, trial, source, { where: trial.where, generated: false }, readMounts(step)),
    );
  const isTried = old && (await tryBeside(context, old, source, wanted.type, tryOut));

  await takeDownAll(context, plan);
  const outcome = await wanted.mount(context.dryRun ? before.without(where) : readMounts(context));
  if (automount && !isTried) await triggerAutomount(context, where, { ...wanted, what: source.what });
  return { ...outcome, replaces: old?.what };
}
