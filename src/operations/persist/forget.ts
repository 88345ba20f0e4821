import { rmdirSync } from "node:fs";
import { dirname } from "node:path";
import { hasCode, StcError, withPrefix } from "../../base/error.ts";
import { isBelow } from "../../base/paths.ts";
import { FSTAB, isApiMountPoint } from "../../formats/fstab.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { allOrNothing, cleanUpOrWarn } from "../../jobs/undo.ts";
import { unloadPinned } from "../../jobs/unload.ts";
import { failure, type Outcome } from "../../mounts/outcome.ts";
import { DEFAULT_MEDIA_DIR } from "../../mounts/plan/media-name.ts";
import { resolveTarget, type Target } from "../../mounts/target.ts";
import { isTask } from "../../mounts/unmounting/check-targets.ts";
import type { TakenDown } from "../../mounts/unmounting/take-down.ts";
import { endedUnits, planTakeDown, takeDown } from "../../mounts/unmounting/take-down.ts";
import type { UnmountOptions } from "../../mounts/unmounting/task.ts";
import { attempt } from "../../probe/files.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import { namesShareOf } from "../../probe/share.ts";
import { toSignature } from "../../probe/signature.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { namesDevice } from "../../probe/tag.ts";
import type { MountableEntry } from "../fstab/table.ts";
import { refuseUnawaitedEject, releaseTargets } from "../unmount/unmount.ts";
import { removeBesideLines, removePasswords } from "./beside-line.ts";
import { entriesOf, isOwnEntry } from "./entries.ts";
import { closeKeptVolumes } from "./kept-volumes.ts";
import { requireOwnTable } from "./refusals.ts";
import { changeTable, hasUnits, readTable, requireWritable, withTableLock } from "./table-file.ts";
import type { BootChanges } from "./tables.ts";
import { devicesOnlyOf, entriesBeside, reloadingAfter, removeLayerLines } from "./tables.ts";

/** Unmounts each argument, and removes the lines that --persist has written for it. */
export function unmountForgetting(
  context: Context,
  names: readonly string[],
  options: UnmountOptions,
): Promise<Outcome[]> {
  if (!context.local) throw new StcError("unsupported", "--forget works only on this machine");
  if (!context.block)
    throw new StcError("invalid-argument", "--forget must wait for the job, which --no-block does not");
  requireOwnTable(context, "--forget", options.fstab);
  refuseUnawaitedEject(context, options);
  return withTableLock(context, async () => {
    const found = await Promise.all(
      names.map((name) => findLines(context, name, options).catch((error) => refusal(name, error))),
    );
    const wanted = found.filter(isFound);
    const outcomes = await allOrNothing(context, (step) => forget(step, wanted, options)).catch(
      (error: unknown) => new Map(wanted.map((one) => [one, [refusal(one.name, error)]])),
    );
    return [...new Set(found.flatMap((one) => (isFound(one) ? (outcomes.get(one) ?? []) : one)))];
  });
}

/** An argument, and the lines of stc's that it stands for. */
interface Forgotten {
  readonly name: string;
  readonly lines: readonly MountableEntry[];
  /** "stays" is one of systemd's own mounts, such as /dev/shm, which loses the line's options at the next boot. */
  readonly mount: "goes" | "stays" | "unknown";
}

function isFound(one: Forgotten | Outcome): one is Forgotten {
  return "lines" in one;
}

function refusal(name: string, error: unknown): Outcome {
  return failure(withPrefix(`cannot forget ${name}`, error), { what: name });
}

async function findLines(context: Context, name: string, options: UnmountOptions): Promise<Forgotten> {
  const file = options.fstab ?? FSTAB;
  const systemMounts = readMounts(context);
  // The disk may be gone, and its mount point with it.
  const target = await resolveTarget(context, name, systemMounts).catch((error: unknown) => {
    if (!hasCode(error, "not-found")) throw error;
  });
  const named = entriesNamed(name, target || undefined, entriesOf(readTable(file), file), systemMounts, options);
  const lines = named.filter(isOwnEntry);
  for (const { line, where } of named.filter((entry) => !isOwnEntry(entry))) {
    if (!lines.some((entry) => entry.where === where))
      throw new StcError("conflict", `stc did not write ${file}:${line}`, {
        remedy: "Remove that line yourself, or leave out --forget.",
      });
    context.report.warn(`${file}:${line} still mounts ${where}: stc did not write it`);
  }
  if (lines.length > 0) requireWritable(file);
  const stays = target?.directory !== undefined && isApiMountPoint(target.directory);
  return { name, lines, mount: stays ? "stays" : target ? "goes" : "unknown" };
}

/**
 * The mounts go first, in a way that can be undone. Then goes what lies beside each line, and last the line itself,
 * which is the only record of those. So the same command can finish the work after it has been killed at any step.
 */
async function forget(
  context: Context,
  wanted: readonly Forgotten[],
  options: UnmountOptions,
): Promise<Map<Forgotten, Outcome[]>> {
  const file = options.fstab ?? FSTAB;
  const going = wanted.filter(({ mount }) => mount === "goes");
  const plan = await planTakeDown(
    context,
    going.map(({ name }) => name),
    { ...options, isUndoable: true },
  );
  const taken = await takeDown(context, plan);
  const tasksOf = (one: Forgotten): TakenDown["tasks"] => taken.tasks.filter((_task, index) => going[index] === one);
  const isDown = (one: Forgotten): boolean =>
    tasksOf(one).every(
      (task) => isTask(task) && !task.mountPoints.some((where) => taken.stopped.get(where)?.[0]?.error),
    );

  const done = wanted.filter(isDown);
  const { table } = taken.before;
  const places = [
    ...done.flatMap(({ name, lines }) => [resolvePath(name, table), ...lines.map(({ where }) => where)]),
    ...taken.stopped.keys(),
  ];
  const changes = new Map<Forgotten, BootChanges>();
  await reloadingAfter(context, file, places, async (all) => {
    const removed: MountableEntry[] = [];
    for (const one of done) {
      const lines = one.lines.filter(({ where }) => !removed.some((entry) => entry.where === where));
      const own = await removeLines(context, lines, removed, file);
      removed.push(...one.lines);
      changes.set(one, own);
      all.edits.push(...own.edits);
      all.changedFiles.push(...own.changedFiles);
    }
  });
  await taken.finish();
  if (!context.dryRun) await cleanUpOrWarn(context, (later) => unloadPinned(later, endedUnits(plan, taken.stopped)));

  const outcomes = new Map<Forgotten, Outcome[]>();
  for (const one of wanted) {
    const [first = notMounted(one), ...others] = await releaseTargets(
      context,
      { ...taken, tasks: tasksOf(one) },
      options,
    );
    outcomes.set(one, [{ ...first, ...changes.get(one) }, ...others]);
  }
  return outcomes;
}

/** `earlier` are the lines of the arguments before this one. */
async function removeLines(
  context: Context,
  lines: readonly MountableEntry[],
  earlier: readonly MountableEntry[],
  file: string,
): Promise<BootChanges> {
  // A real run has removed the earlier lines, which has changed the numbers of these. A dry run still finds them all.
  const own = entriesOf(readTable(file), file).filter(
    (entry) => isOwnEntry(entry) && lines.some(({ where, what }) => where === entry.where && what === entry.what),
  );
  const pretended = context.dryRun ? earlier : [];
  const all = [...pretended, ...own];
  const opened = devicesOnlyOf(all, file).filter((path) => !devicesOnlyOf(pretended, file).includes(path));
  if (!context.dryRun) await closeKeptVolumes(context, opened);
  const otherOptions = entriesBeside(all, file).flatMap((entry) => entry.options);
  const changedFiles = [
    ...(hasUnits(context, file) ? await removeBesideLines(context, own) : []),
    ...removePasswords(context, own, otherOptions),
  ];
  // The unit that removes a mount point which stc has named could not, while that was immutable.
  for (const { where } of context.dryRun ? [] : own)
    if (dirname(where) === DEFAULT_MEDIA_DIR) attempt(() => rmdirSync(where));
  const layerEdits = await removeLayerLines(context, opened);
  const edits = await changeTable(context, file, () => ({ remove: own.map(({ line }) => line) }));
  return { edits: [...edits, ...layerEdits], changedFiles };
}

function notMounted({ name, lines, mount }: Forgotten): Outcome {
  const { what = name.startsWith("/") ? undefined : name, where = what ? undefined : name, type } = lines[0] ?? {};
  return { what, where, type, units: [], changed: false, state: mount === "stays" ? "mounted" : "unmounted" };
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
  return entries.filter(({ what, where, type, options }) => {
    const resolved = attempt(() => resolvePath(where, table)) ?? where;
    return (
      paths.some((path) => resolved === path || (recursive && isBelow(resolved, path))) ||
      (target?.directory === undefined &&
        ([name, paths[0]].includes(what) ||
          namesShareOf(name, what, type, () => options) ||
          devices.some((one) => namesDevice(what, one))))
    );
  });
}
