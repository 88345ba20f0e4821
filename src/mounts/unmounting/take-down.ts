import { interruption } from "../../base/error.ts";
import { isBelow } from "../../base/paths.ts";
import type { Context } from "../../jobs/context.ts";
import { forCleanUp } from "../../jobs/context.ts";
import { cleanUpOrWarn } from "../../jobs/undo.ts";
import { unloadPinned } from "../../jobs/unload.ts";
import { unitsAt } from "../../systemd/unit/name.ts";
import type { Outcome } from "../outcome.ts";
import type { CheckedTargets } from "./check-targets.ts";
import { checkTargets, isTask, mountPointsOf } from "./check-targets.ts";
import { findHeld } from "./devices-in-use.ts";
import { holdLayersOfSurvivors, releaseLayersOfSurvivors } from "./mount-layers.ts";
import type { WayBackOptions } from "./put-back.ts";
import { stopAll } from "./stop-all.ts";
import type { UnmountOptions } from "./task.ts";
import type { PlannedWay } from "./ways-back.ts";

// The one way in which mounts are taken down: for stc-umount, --forget, --replace and stc restart.

export interface TakeDownOptions extends UnmountOptions, WayBackOptions {
  /** Whether the caller has steps to follow, whose failure puts the mounts back. It unloads the ended units itself. */
  readonly isUndoable?: boolean | undefined;
  /**
   * Whether the places are to be mounted again. That implies `isUndoable`, and the take-down is finished when the call
   * ends. The services then start again. A mount that could not be put back is refused.
   */
  readonly comesBack?: boolean | undefined;
}

/** A take-down that has been checked. Nothing has changed yet. */
export interface TakeDownPlan extends CheckedTargets {
  readonly options: TakeDownOptions;
  readonly ways: readonly PlannedWay[];
}

export interface TakenDown extends CheckedTargets {
  /** By mount point. The devices have not been looked at yet. */
  readonly stopped: ReadonlyMap<string, readonly Outcome[]>;
  /** The ways to make the mounts anew, in the order of mounting. */
  readonly ways: readonly PlannedWay[];
  /** Gives up the ways back, and lets go of the layers and of the mounts that were kept alive. */
  finish(): Promise<void>;
}

/** A plain unmount needs none of this code, and does not load it. */
const undoing = (): Promise<typeof import("./undoing.ts")> => import("./undoing.ts");

export async function planTakeDown(
  context: Context,
  names: readonly string[],
  options: TakeDownOptions,
): Promise<TakeDownPlan> {
  const checked = await checkTargets(context, names, options, context.dryRun || options.comesBack === true);
  const going = mountPointsOf(checked.tasks);
  const places = await placesToKeep(context, checked, options);
  const ways =
    places.length > 0 ? await (await undoing()).planWaysBack(context, places, going, checked.before, options) : [];
  return { ...checked, options, ways };
}

/** As planTakeDown with `comesBack`, but the refusal of one place is thrown. */
export async function planReplacement(
  context: Context,
  places: readonly string[],
  options: Omit<TakeDownOptions, "comesBack"> = {},
): Promise<TakeDownPlan> {
  const plan = await planTakeDown(context, places, { ...options, comesBack: true });
  for (const task of plan.tasks) if (!isTask(task)) throw task.error;
  return plan;
}

/**
 * Unmounts the targets, each after the mounts that depend on it, and all at once where none does. A target that fails
 * gets back the mounts and services that it has lost, and does not stop the others.
 */
export async function takeDown(given: Context, plan: TakeDownPlan): Promise<TakenDown> {
  const { tasks, before, dependents, options } = plan;
  const going = mountPointsOf(tasks);
  if (given.dryRun) return { ...plan, stopped: await foresee(given, plan), finish: async () => {} };
  if (given.signal.aborted) throw interruption();
  // A mount that is to be replaced must be either there or gone before an interrupt can be acted on.
  const context = options.comesBack ? { ...forCleanUp(given), undo: given.undo } : given;
  const services = new Map([...dependents.services].filter(([where, names]) => going.has(where) && names.length > 0));
  const needsUndo = plan.ways.length > 0 || services.size > 0;
  const undo = needsUndo ? await (await undoing()).Undo.begin(context, plan, services) : undefined;
  let hasFinished = false;
  const finish = async (): Promise<void> => {
    if (hasFinished) return;
    hasFinished = true;
    await undo?.finish();
    await cleanUpOrWarn(context, (later) => releaseLayersOfSurvivors(later, going, before));
  };
  context.atEnd(finish);
  await holdLayersOfSurvivors(context, going, before, options.lazy === true);
  if (options.comesBack || options.isUndoable) undo?.record(context);
  const stopped = await stopAll(context, going, options, before, dependents);
  await undo?.putBackFailed(stopped);
  if (options.comesBack) undo?.refuseLateFiles();
  if (context.block && !options.isUndoable)
    await cleanUpOrWarn(context, (later) => unloadPinned(later, endedUnits(plan, stopped)));
  if (!options.comesBack && !options.isUndoable) await finish();
  return { ...plan, stopped, ways: undo?.waysFromSources ?? [], finish };
}

/** Takes down what has been planned or throws, and waits until the kernel has let go of the devices. */
export async function takeDownAll(context: Context, plan: TakeDownPlan): Promise<TakenDown> {
  const taken = await takeDown(context, plan);
  for (const one of [...taken.tasks, ...[...taken.stopped.values()].flat()])
    if (!isTask(one) && one.error) throw one.error;
  const devices = context.dryRun ? [] : taken.tasks.filter(isTask).flatMap(({ devicesBefore }) => devicesBefore);
  const held = await findHeld(context, devices, true);
  if (held) context.report.warn(held.message, held.details);
  return taken;
}

/** Takes down these mounts for good, or throws. */
export async function unmountPaths(
  context: Context,
  paths: readonly string[],
  mode: UnmountOptions = {},
): Promise<void> {
  await takeDownAll(context, await planTakeDown(context, paths, mode));
}

/** The units of the places that are free now. With -R, also those of mounts below that umount(8) took earlier. */
export function endedUnits({ tasks, before, options }: TakeDownPlan, stopped: TakenDown["stopped"]): string[] {
  const gone = [...stopped].flatMap(([where, [own]]) => (own && !own.error ? where : []));
  const tops = options.recursive
    ? tasks.filter(isTask).flatMap(({ directory, mountPoints }) => directory ?? mountPoints)
    : [];
  const below =
    tops.length === 0
      ? []
      : before.all.filter(({ state, where }) => state === "planned" && tops.some((top) => isBelow(where, top)));
  return [...gone, ...below.map(({ where }) => where)].flatMap(unitsAt);
}

async function foresee(
  context: Context,
  { tasks, before, dependents, options }: TakeDownPlan,
): Promise<TakenDown["stopped"]> {
  const going = mountPointsOf(tasks);
  for (const [where, names] of dependents.services) {
    const ending = options.comesBack ? ", and stc would start them again" : "";
    if (going.has(where) && names.length > 0)
      context.report.warn(`systemd would stop these units, which require ${where}${ending}`, names);
  }
  return stopAll(context, going, options, before, dependents);
}

/** The places that need a way back: those that go while something else of their target can still fail. */
async function placesToKeep(
  context: Context,
  { tasks, dependents }: CheckedTargets,
  options: TakeDownOptions,
): Promise<string[]> {
  if (!context.local) return [];
  // That a mount could not be put back says more than that it is busy, so a refused place is looked at too.
  if (options.comesBack)
    return [...new Set(tasks.flatMap((task) => (isTask(task) ? task.mountPoints : (task.where ?? []))))];
  // These flags ask for mounts to go that may hang, and so could be neither kept nor made again.
  if (context.dryRun || !context.block || options.lazy || options.force || options.alone) return [];
  if (options.isUndoable) return [...mountPointsOf(tasks)];
  const places = new Set<string>();
  for (const { mountPoints } of tasks.filter(isTask).filter((task) => task.mountPoints.length > 1)) {
    const steps = await dependents.steps(new Set(mountPoints));
    for (const where of (steps.at(-1)?.length === 1 ? steps.slice(0, -1) : steps).flat()) places.add(where);
  }
  return [...places];
}
