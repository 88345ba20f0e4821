import { inContext, StcError } from "../error.ts";
import { isBelow } from "../paths.ts";
import type { Attachments } from "../probe/attachments.ts";
import { type BlockDevice, uniqueDevices } from "../probe/block-device.ts";
import { mayBeLayer } from "../probe/stack.ts";
import { unitsAt } from "../unit/name.ts";
import { Dependents } from "./dependents.ts";
import { eject, widenToDisks } from "./eject.ts";
import { failure, type Outcome } from "./outcome.ts";
import { look, type Session } from "./session.ts";
import { detachLoops, findHeld, type Watched, watch } from "./settle.ts";
import { type StopMode, stopMount } from "./stop-mount.ts";
import { resolveTarget, type Target } from "./target.ts";

export interface UnmountOptions extends StopMode {
  readonly recursive?: boolean | undefined;
  readonly eject?: boolean | undefined;
}

interface Task extends Target {
  readonly disks?: readonly BlockDevice[];
  readonly watched: readonly Watched[];
}

/** Unmounts each argument, all at once where they do not depend on each other. A failure does not stop the others. */
export async function unmount(session: Session, names: readonly string[], options: UnmountOptions): Promise<Outcome[]> {
  const seen = look(session);
  const dependents = new Dependents(session, seen);
  const refused = (name: string) => (error: unknown) =>
    failure(inContext(`cannot unmount ${name}`, error), { what: name });
  const prepared = await Promise.all(
    names.map((name) => prepare(session, name, options, seen, dependents).catch(refused(name))),
  );

  // Mounts that depend on a target are in the way, unless they are targets themselves.
  const named = new Set(prepared.flatMap((task) => ("places" in task ? task.places : [])));
  const tasks = await Promise.all(
    prepared.map((task) =>
      "places" in task ? refuseDependents(task, named, dependents).catch(refused(task.argument)) : task,
    ),
  );
  const places = new Set(tasks.flatMap((task) => ("places" in task ? task.places : [])));
  const stopped = await stopAll(session, places, options, seen, dependents);

  const outcomes = new Set<Outcome>();
  for (const task of tasks) {
    for (const outcome of "places" in task ? await finish(session, task, stopped, options, seen) : [task])
      outcomes.add(outcome);
  }
  return [...outcomes];
}

async function prepare(
  session: Session,
  name: string,
  options: UnmountOptions,
  seen: Attachments,
  dependents: Dependents,
): Promise<Task> {
  const found = await resolveTarget(session, name, seen);
  const target = options.eject ? widenToDisks(session, found, seen) : found;
  if (target.places.includes("/")) {
    throw new StcError(target.directory === "/" ? "it is the root file system" : "it holds the root file system");
  }
  // The partitions of a disk may lie side by side in a directory that is no mount point itself.
  const { directory } = target;
  const below =
    directory !== undefined && target.places.length === 0
      ? seen.table.paths.filter((path) => isBelow(path, directory))
      : [];
  if (below.length > 0 && !options.recursive)
    throw inTheWayError("it is no mount point, but mounts lie below it", below);
  const places = options.recursive ? await dependents.closure([...target.places, ...below]) : target.places;
  // Stopping a mount unit removes every mount that is stacked on its path.
  const foreign =
    target.source === undefined || options.recursive ? [] : places.flatMap((where) => strangers(target, where, seen));
  if (foreign.length > 0) {
    throw new StcError("another file system shares its mount point", {
      details: foreign,
      remedy: "Unmount them together, by the mount point or with --recursive.",
    });
  }
  const used = places.flatMap((where) => seen.at(where)).flatMap(({ devices }) => devices);
  return { ...target, places, watched: uniqueDevices([...target.devices, ...used]).map(watch) };
}

function strangers({ devices, source }: Target, where: string, seen: Attachments): string[] {
  const stack = seen.at(where);
  const own = new Set(devices.map((device) => device.devnum));
  const others = stack.filter((one) => one.what !== source && !one.devices.some((device) => own.has(device.devnum)));
  return stack.length > 1 ? others.map(({ what }) => `${what} at ${where}`) : [];
}

async function refuseDependents(task: Task, named: ReadonlySet<string>, dependents: Dependents): Promise<Task> {
  const inTheWay = (await dependents.closure(task.places)).filter((where) => !named.has(where));
  if (inTheWay.length === 0) return task;
  throw inTheWayError("other mounts lie below it or depend on it", inTheWay);
}

function inTheWayError(message: string, details: readonly string[]): StcError {
  return new StcError(message, { details, remedy: "Unmount these first, or all together with -R (--recursive)." });
}

async function stopAll(
  session: Session,
  places: ReadonlySet<string>,
  mode: StopMode,
  seen: Attachments,
  dependents: Dependents,
): Promise<Map<string, Outcome>> {
  const outcomes = new Map<string, Outcome>();
  const waves = await dependents.waves(places);
  for (const [index, wave] of waves.entries()) {
    const block = session.block || index < waves.length - 1;
    const results = await Promise.all(
      wave.map(async (where) => {
        const blocker = (await dependents.of(where)).find((other) => outcomes.get(other)?.state === "failed");
        return [where, await stopOne({ ...session, block }, where, mode, seen, blocker)] as const;
      }),
    );
    // The kernel has the last word, whatever the jobs said.
    const after = block && !session.dryRun ? look(session).table : undefined;
    for (const [where, outcome] of results) {
      const remains = outcome.state !== "failed" && after?.has(where);
      const error = remains && new StcError(`cannot unmount ${where}: its units are stopped, but it is still mounted`);
      outcomes.set(where, error ? failure(error, outcome) : outcome);
    }
  }
  return outcomes;
}

async function stopOne(
  session: Session,
  where: string,
  mode: StopMode,
  seen: Attachments,
  blocker?: string,
): Promise<Outcome> {
  const attachment = seen.at(where).at(-1);
  const about = { what: attachment?.what, where, type: attachment?.type };
  try {
    if (blocker) throw new StcError(`${blocker} must go first, and is still mounted`);

    const units = session.dryRun
      ? unitsAt(where).slice(0, seen.table.isArmed(where) ? 2 : 1)
      : await stopMount(session, where, mode, seen);
    const changed = units.length > 0;
    const detached = mode.lazy && attachment?.state !== "idle";
    return {
      ...about,
      units,
      changed,
      state: !changed ? "unmounted" : !session.block ? "queued" : detached ? "detached" : "unmounted",
    };
  } catch (error) {
    return failure(inContext(`cannot unmount ${where}`, error), about);
  }
}

/** What is left once a target's mounts are down: its loop devices, the proof that it is free, and the power. */
async function finish(
  session: Session,
  task: Task,
  stopped: ReadonlyMap<string, Outcome>,
  options: UnmountOptions,
  { table }: Attachments,
): Promise<Outcome[]> {
  const outcomes = [...stopped].flatMap(([where, outcome]) => (task.places.includes(where) ? outcome : []));
  const own = { what: task.source, where: task.directory, type: undefined, units: [], changed: false } as const;
  if (outcomes.some((outcome) => outcome.state === "failed")) return outcomes;
  const holder = task.directory !== undefined && outcomes.length === 0 ? table.holding(task.directory) : "/";
  if (holder !== "/")
    session.report.warn(`${task.directory} is not a mount point: it lies inside ${holder}, which stays mounted`);

  const ejected = (task.disks ?? []).map(
    (disk): Outcome => ({ ...own, what: disk.node, where: undefined, changed: true, state: "ejected" }),
  );
  const report = (changed: boolean): Outcome[] => [
    ...(outcomes.length + ejected.length > 0 ? outcomes : [{ ...own, changed, state: "unmounted" } as const]),
    ...ejected,
  ];
  if (session.dryRun || !session.block) return report(session.dryRun && Boolean(task.loops?.length));
  try {
    const lazily = outcomes.some((outcome) => outcome.state === "detached");
    const layered = !lazily && task.devices.some(mayBeLayer);
    const closed =
      layered && (await (await import("./layers/close.ts")).closeLayers(session, task.devices, options.eject ?? false));
    // A loop device below a layer that stays is that layer's.
    const isLoop = ({ device }: Watched): boolean =>
      (task.loops ?? []).some((loop) => loop.devnum === device.devnum) &&
      [device, ...device.partitions].every(({ holders }) => holders.length === 0);
    const detached = (await detachLoops(session, task.watched.filter(isLoop))) || closed;
    if (lazily) return report(detached);
    const held = await findHeld(session, task.watched, detached || outcomes.length > 0 || Boolean(task.loops?.length));
    // A mount point is free even if its device is not. A device is not.
    if (held && task.source !== undefined) throw held;
    if (held) session.report.warn(held.message, held.details);
    for (const disk of task.disks ?? []) if (!task.loops?.includes(disk)) await eject(session, disk);
    return report(detached);
  } catch (error) {
    return [
      ...outcomes,
      failure(inContext(`cannot ${options.eject ? "eject" : "release"} ${task.argument}`, error), own),
    ];
  }
}
