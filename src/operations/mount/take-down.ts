import { interruption, StcError } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import { forCleanUp } from "../../jobs/context.ts";
import { holdUntilEnd } from "../../jobs/hold.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { stopUnit } from "../../jobs/release.ts";
import { record } from "../../jobs/undo.ts";
import { type PutBack, planPutBack } from "../../mounts/mounting/put-back.ts";
import { planResume } from "../../mounts/unmounting/services.ts";
import { checkTargets, isTask, unmountPaths } from "../../mounts/unmounting/stop-targets.ts";
import { isLive } from "../../systemd/bus/manager.ts";

/**
 * Checks that the mount at a place can be unmounted and put back, and throws if not. Gives the function that unmounts
 * it, and records putting it back as the inverse. The services that require it start again when the call ends.
 * That function in turn gives the way back. `earlier` are places that the caller takes down first.
 */
export async function planTakeDown(
  context: Context,
  where: string,
  isUnitCurrent = true,
  earlier: readonly string[] = [],
): Promise<() => Promise<PutBack>> {
  const systemMounts = earlier.reduce((left, place) => left.without(place), readMounts(context));
  const cover = systemMounts.table.hiddenBy(where);
  // The path's one unit would stay active for the hidden mount, so systemd could start no other mount there.
  if (cover !== undefined)
    throw new StcError("conflict", `another mount at that path is hidden by the one on ${cover}`, {
      remedy: `Unmount ${cover} first, or choose another mount point.`,
    });
  const putBack = await planPutBack(context, where, systemMounts, isUnitCurrent);
  const { tasks, dependents } = await checkTargets(context, [...earlier, where], {}, true);
  for (const task of tasks) if (!isTask(task)) throw task.error;

  return async () => {
    if (context.dryRun) return putBack;
    if (context.signal.aborted) throw interruption();
    // An unmount cannot be given up half-way, so an interrupt takes effect after it.
    const steady = forCleanUp(context);
    const layers = await context.manager.listUnitsByNames(putBack.layers);
    await holdUntilEnd(
      steady,
      layers.flatMap((state) => (isLive(state) ? state.name : [])),
      putBack.layers,
    );
    const services = dependents.services.get(where) ?? [];
    const resume = await planResume(steady, where, services);
    context.atEnd(resume);
    record(context, async (later) => {
      if (readMounts(later).table.has(where)) return;
      await putBack.run(later).then(
        () => later.report.warn(`the old mount is back at ${where}`),
        (cause: StcError) =>
          later.report.warn(
            `nothing is mounted at ${where}: the old mount did not come back (${cause.message})`,
            cause.details,
          ),
      );
    });
    await Promise.all(services.map((name) => stopUnit(steady, name)));
    await unmountPaths(steady, [where]);
    return putBack;
  };
}
