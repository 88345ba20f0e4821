import { toStcError } from "../../base/error.ts";
import { uniqueToken } from "../../base/token.ts";
import type { Context } from "../../jobs/context.ts";
import { forCleanUp } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { layerStopOrder } from "../../jobs/release.ts";
import { cleanUpOrWarn, record } from "../../jobs/undo.ts";
import { listFolder } from "../../probe/files.ts";
import type { Outcome } from "../outcome.ts";
import type { CheckedTargets } from "./check-targets.ts";
import { isTask, mountPointsOf } from "./check-targets.ts";
import { releaseMountLayers } from "./mount-layers.ts";
import type { MountCommand } from "./put-back.ts";
import { putBack } from "./put-back.ts";
import { resumeServices } from "./services.ts";
import type { Task } from "./task.ts";
import { startUndoUnit } from "./undo-unit.ts";
import type { PlannedWay } from "./ways-back.ts";
import { lostFilesError } from "./ways-back.ts";

export { planWaysBack } from "./ways-back.ts";

/** What a take-down keeps so that it can be undone, from before its first unmount until it is finished. */
export class Undo {
  private hasFinished = false;

  private constructor(
    private readonly context: Context,
    private readonly targets: CheckedTargets & { readonly ways: readonly PlannedWay[] },
    /** For each place, the running services that require it. */
    private readonly services: ReadonlyMap<string, readonly string[]>,
    /** In the order of mounting. */
    readonly ways: readonly PlannedWay[],
    private readonly unit: string | undefined,
  ) {}

  static async begin(
    context: Context,
    plan: CheckedTargets & {
      readonly ways: readonly PlannedWay[];
      readonly options: { readonly comesBack?: boolean | undefined };
    },
    services: ReadonlyMap<string, readonly string[]>,
  ): Promise<Undo> {
    const { tasks, before, dependents, options } = plan;
    const { table } = before;
    const places = await dependents.inMountOrder(mountPointsOf(tasks));
    const ways = places.flatMap((where) => plan.ways.filter((way) => way.where === where));
    // The unit watches this process, which the manager of another machine cannot see.
    if (!context.local || !context.block || places.length === 0)
      return new Undo(forCleanUp(context), plan, services, [], undefined);
    const undoing = {
      places,
      ways,
      services: [...new Set([...services.values()].flat())],
      comesBack: options.comesBack === true,
    };
    const started = await startUndoUnit(context, undoing, table);
    return new Undo(forCleanUp(context), plan, services, started.ways, started.name);
  }

  /** The ways back that need none of the binds, in the order of mounting. A tmpfs comes back empty by these. */
  get waysFromSources(): PlannedWay[] {
    const planned = this.ways.flatMap(({ where }) => this.targets.ways.filter((way) => way.where === where));
    return planned.filter(({ start, command }) => start ?? command).map((way) => ({ ...way, isKeptAlive: false }));
  }

  /** Has a later failure of the call put the mounts back, and so has the library's dispose. */
  record(context: Context): void {
    record(context, async (later) => {
      for (const way of this.hasFinished ? this.waysFromSources : this.ways)
        if (await this.bringBack(later, way))
          later.report.warn(`the old mount is back at ${way.where}${way.ifUnmended ? ", read-only" : ""}`);
    });
  }

  /** Puts back what each target that has failed has lost, and takes those places out of the outcomes. */
  async putBackFailed(stopped: Map<string, Outcome[]>): Promise<void> {
    const tasks = this.targets.tasks.filter(isTask);
    const hasFailed = ({ mountPoints }: Task): boolean => mountPoints.some((where) => stopped.get(where)?.[0]?.error);
    const [lost, wanted] = [
      mountPointsOf(tasks.filter(hasFailed)),
      mountPointsOf(tasks.filter((task) => !hasFailed(task))),
    ];
    for (const way of this.ways.filter(({ where }) => lost.has(where) && !wanted.has(where)))
      if ((await this.bringBack(this.context, way)) && !stopped.get(way.where)?.[0]?.error) stopped.delete(way.where);
  }

  /** Throws if a tmpfs has got files since it was found empty, as from a service that saves its state when it stops. */
  refuseLateFiles(): void {
    for (const { entry, command, isKeptAlive } of this.ways)
      if (isKeptAlive && entry && command && listFolder(command.from).length > 0) throw lostFilesError(entry);
  }

  /** Starts the services whose mounts are there, and then lets go of all that was kept. */
  async finish(): Promise<void> {
    const { context, unit } = this;
    this.hasFinished = true;
    await cleanUpOrWarn(context, () => resumeServices(context, this.services));
    if (unit === undefined) return;
    await cleanUpOrWarn(context, async () => releaseMountLayers(context, await layerStopOrder(context, [unit]), true));
  }

  /** Gives whether the mount was gone and is back. */
  private async bringBack(context: Context, way: PlannedWay): Promise<boolean> {
    const { table } = readMounts(context);
    // An automount that has stayed would make a new tmpfs on access, without the files.
    if (way.isKeptAlive ? table.isMounted(way.where) : table.has(way.where)) return false;
    try {
      await putBack(context, way.ifUnmended ?? way);
      return true;
    } catch (error) {
      const { message, details } = toStcError(error);
      context.report.warn(`nothing is mounted at ${way.where}: the old mount did not come back (${message})`, details);
      if (way.isKeptAlive && way.command && !readMounts(context).table.isMounted(way.where))
        await rescue(context, way.where, way.command);
      return false;
    }
  }
}

/** Gives a mount that has been kept alive a place of its own, since it would end with the undo unit. */
async function rescue(context: Context, where: string, command: MountCommand): Promise<void> {
  const place = `/run/stc/rescued/${uniqueToken()}`;
  await putBack(context, { where: place, entry: undefined, command, units: [], layers: [] });
  context.report.warn(`the files of ${where} are at ${place}`);
}
