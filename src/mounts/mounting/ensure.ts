import { setTimeout as sleep } from "node:timers/promises";
import { StcError } from "../../base/error.ts";
import { isDevicePath } from "../../base/paths.ts";
import type { Context } from "../../jobs/context.ts";
import { rereadMounts } from "../../jobs/read-mounts.ts";
import { releaseLayers } from "../../jobs/release.ts";
import type { JobSubject } from "../../jobs/remedies.ts";
import { submit } from "../../jobs/submit.ts";
import { unloadUnits } from "../../jobs/unload.ts";
import { awaitJob } from "../../jobs/wait.ts";
import { disksBelow } from "../../probe/related-devices.ts";
import type { Source } from "../../probe/source.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { isLive, type UnitState } from "../../systemd/bus/manager.ts";
import { pathUnitName, unitsAt } from "../../systemd/unit/name.ts";
import { decideMount, isOccupied } from "../decide.ts";
import { startedUnits } from "../outcome.ts";
import type { Place } from "../place.ts";
import { isTaken, observePlace } from "../place.ts";
import type { Plan } from "../plan/plan.ts";
import type { Protection } from "../plan/protection.ts";
import { activateUnit } from "./activate.ts";
import { compareMount, compareUnit } from "./compare.ts";
import { confirmMount } from "./confirm.ts";
import { missingExplicit } from "./explicit-settings.ts";
import { isMountedAt } from "./mount-points.ts";
import { occupiedError } from "./occupied.ts";
import { missingOptions } from "./option-changes.ts";
import { announceAbove, invocationOf, prepareSurroundings, recordMount, unmountedAbove } from "./record-mount.ts";
import { refuseLocked } from "./unmountable.ts";
import type { Difference, WantedMount } from "./wanted.ts";

export type EnsureResult =
  | { readonly changed: boolean; readonly automount: boolean; readonly units: readonly string[] }
  | { readonly taken: StcError };

export interface PlannedMount extends WantedMount {
  readonly plan: Plan;
  readonly source: Source;
  /** Whether the user said yes or no to an automount, rather than taking the default. */
  readonly modeIsExplicit: boolean;
  readonly protection?: Protection | undefined;
  /** A source with layers was checked for a virtual machine's locks before they were opened. */
  readonly hasLayers: boolean;
}

const MAX_ROUNDS = 40;
/** The round in which a dead unit that is still loaded is taken to be pinned, not just slow to be collected. */
const FORGET_ROUND = 6;

/**
 * Makes a plan true at its mount point, unless another source holds that. The manager's refusal of a second unit with
 * one name is the only lock between commands that run at once, so each round looks afresh.
 */
export async function ensureMount(
  context: Context,
  wanted: PlannedMount,
  initialMounts: SystemMounts,
): Promise<EnsureResult> {
  const { plan, where } = wanted;
  const planned = plan.units.map((unit) => unit.name);
  const names = [...new Set([...unitsAt(plan.where), ...planned])];
  // The manager says in the same call which places above have a unit. Looking for their files just before the start
  // would make the job take some 10 ms longer.
  const paths = plan.what.startsWith("/") && !isDevicePath(plan.what) ? [plan.where, plan.what] : [plan.where];
  const above = context.local ? unmountedAbove(paths, initialMounts) : [];
  const asked = [...new Set([...names, ...above.map((path) => pathUnitName(path, "mount"))])];
  const created = { changed: true, automount: plan.automount, units: planned };

  for (let round = 0; round < MAX_ROUNDS; round++) {
    // Reading the locks is mostly waiting, so it goes on beside the first call to the manager.
    const checksLocks = round === 0 && context.local && !wanted.hasLayers;
    const [answers] = await Promise.all([
      context.dryRun ? [] : context.manager.listUnitsByNames(asked),
      checksLocks && refuseLocked(wanted, wanted.source, initialMounts.table),
    ]);
    const states = answers.slice(0, names.length);
    const stopping = states.find((state) => state.jobType === "stop");
    if (stopping) {
      await awaitJob(context, stopping.job);
      continue;
    }
    const live = states.slice(0, 2).some(isLive);
    const systemMounts = round === 0 && !live ? initialMounts : await rereadMounts(context);
    const place = await observePlace(context, where, systemMounts, states.slice(0, 2));
    const difference = isOccupied(place) ? await differenceAt(context, wanted, place, systemMounts) : undefined;
    const step = decideMount(
      place,
      { automount: plan.automount, modeIsExplicit: wanted.modeIsExplicit, byLine: false },
      difference,
    );
    if (step.action === "join") return join(context, wanted, place, step.automount, systemMounts);
    if (step.action === "refuse") {
      const error = occupiedError(where, step.difference, systemMounts, place.unit);
      if (isOtherSource(step.difference, wanted, systemMounts)) return { taken: error };
      throw error;
    }
    if (context.dryRun) {
      // The dry run of a batch has not mounted the lines above this one, and names those itself.
      if (!wanted.anyOptions) announceAbove(context, where, above, systemMounts);
      return created;
    }

    const leftovers = states.filter((state) => state.load !== "not-found");
    if (leftovers.length > 0) await clear(context, leftovers, round);
    else {
      const hasUnit = (path: string): boolean =>
        answers.some(({ name, load }) => name === pathUnitName(path, "mount") && load !== "not-found");
      const withUnits = unmountedAbove(paths, systemMounts).filter((path) => !above.includes(path) || hasUnit(path));
      await prepareSurroundings(context, plan.where, withUnits, systemMounts);
      if (await submitPlan(context, wanted)) return created;
    }
  }
  throw new StcError("conflict", `systemd keeps old units for ${plan.where}`, {
    remedy: `See: systemctl status '${names[0]}'`,
  });
}

async function differenceAt(
  context: Context,
  wanted: PlannedMount,
  { kernel, unit, mount }: Place,
  systemMounts: SystemMounts,
): Promise<Difference | undefined> {
  if (kernel !== "free") return compareMount(context, wanted, systemMounts, unit);
  if (!unit || mount?.active !== "active" || context.local) return compareUnit(wanted, systemMounts, unit);
  // Of a mount that this process cannot see, the manager shows what the kernel has, with the kernel's defaults added.
  const shown = { type: unit.type ?? "", options: unit.options.split(",") };
  const missing = missingOptions(wanted.options, shown);
  if (missing.length > 0) return { kind: "options", reason: `with other options (not ${missing.join()})` };
  return compareUnit(wanted, systemMounts, { ...unit, options: wanted.options.join() });
}

/** Whether another name for the mount point would help. It would not if what is broken there is this very source. */
function isOtherSource({ kind }: Difference, { where, source }: PlannedMount, systemMounts: SystemMounts): boolean {
  if (kind === "source" || kind === "hidden") return true;
  return (kind === "dead" || kind === "unresponsive") && !isMountedAt(where, source, systemMounts);
}

/** The source is mounted there already, or a unit would mount it. That is a success once the unit is active. */
async function join(
  context: Context,
  wanted: PlannedMount,
  place: Place,
  automount: boolean,
  systemMounts: SystemMounts,
): Promise<EnsureResult> {
  const { where, unit } = place;
  const result = { automount, units: startedUnits(where, automount) };
  const main = automount ? place.automount : place.mount;
  if (!main) return { ...result, changed: !isTaken(place) };
  const missing = await missingExplicit(context, where, wanted.plan.explicit, automount);
  if (missing)
    throw occupiedError(
      where,
      { kind: "options", reason: `without ${missing.name}=${missing.value}` },
      systemMounts,
      unit,
    );
  return { ...result, changed: await activateUnit(context, wanted, main, unit, systemMounts, subjectOf(wanted)) };
}

async function submitPlan(context: Context, wanted: PlannedMount): Promise<boolean> {
  const { what, where, type, options, units } = wanted.plan;
  const unit = {
    what,
    where,
    type,
    options: options.join(),
    origin: "transient",
    file: "",
    fragment: "",
    requires: [],
  } as const;
  const since = Date.now();
  let invocation: Promise<string> | undefined;
  const isNew = await submit(context, units, subjectOf(wanted), () => {
    // The manager answers this while the mount is checked. recordMount throws its failure.
    invocation = invocationOf(context, units[0].name);
    invocation.catch(() => {});
    return confirmMount(context, wanted, unit, since);
  });
  if (isNew) await recordMount(context, units[0].name, wanted, invocation);
  return isNew;
}

/** Frees the names of units that have failed or ended. */
async function clear(context: Context, leftovers: readonly UnitState[], round: number): Promise<void> {
  const { manager } = context;
  const masked = leftovers.find((state) => state.load === "masked");
  if (masked)
    throw new StcError("conflict", `${masked.name} is masked`, { remedy: `Run: systemctl unmask '${masked.name}'` });
  await Promise.all(
    leftovers.filter((state) => state.active === "failed").map(({ name }) => manager.resetFailedUnit(name)),
  );
  await releaseLayers(
    context,
    leftovers.map((state) => state.name),
  );
  if (round === FORGET_ROUND) await forgetEndedUnits(context, leftovers);
  else if (round > 0) await sleep(20 * round);
}

async function forgetEndedUnits(context: Context, leftovers: readonly UnitState[]): Promise<void> {
  const [permanent] = await unloadUnits(
    context,
    leftovers.map(({ name }) => name),
  );
  if (permanent) throw new StcError("conflict", `the mount point is held by the unit file ${permanent}`);
}

function subjectOf({ plan, source }: PlannedMount): JobSubject {
  const { what, type, options } = plan;
  const { signature, device, isCut } = source;
  const lowerNames =
    device && [...disksBelow(device), source.origin?.device?.disk ?? []].flat().map(({ name }) => name);
  return { what, type, options, foundType: signature?.type, deviceName: device?.name, lowerNames, isCut };
}
