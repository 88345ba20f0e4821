import { describeError } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import { forCleanUp } from "../../jobs/context.ts";
import { holdUntilEnd } from "../../jobs/hold.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { awaitJob } from "../../jobs/wait.ts";
import { hasTransientUnit } from "../../probe/unit-files.ts";
import type { UnitState } from "../../systemd/bus/manager.ts";
import { isLive } from "../../systemd/bus/manager.ts";
import { isSupportName } from "../../systemd/unit/own-names.ts";

// systemd stops the services that require a mount before it unmounts, and leaves them stopped if the unmount fails.

/** These services, and the running ones that systemd would stop along with them. */
export async function withTheirDependents({ manager }: Context, services: readonly string[]): Promise<string[]> {
  const all = new Set(services);
  for (const name of all) {
    const users = await manager.dependencies(name, "RequiredBy", "RequisiteOf", "BoundBy", "ConsistsOf");
    const states = await manager.listUnitsByNames(users.filter((user) => !/\.(target|mount|automount)$/.test(user)));
    for (const state of states) if (isLive(state) && !isSupportName(state.name)) all.add(state.name);
  }
  return [...all];
}

/** Call this while the services run. Gives the function that starts them again, provided that `where` is mounted then. */
export async function planResume(
  given: Context,
  where: string,
  services: readonly string[],
): Promise<() => Promise<void>> {
  const context = forCleanUp(given);
  const { manager, local, host, report } = context;
  await holdUntilEnd(context, [], local ? services.filter((name) => hasTransientUnit(name, host.scope)) : []);
  const start = async ({ name, job, jobType }: UnitState): Promise<void> => {
    if (jobType === "stop") await awaitJob(context, job);
    const result = await manager.startUnit(name).then((id) => awaitJob(context, id), describeError);
    if (result !== "done")
      report.warn(`${name}, which requires ${where}, was stopped and did not start again (${result})`);
  };
  return async () => {
    const stopped = await stoppedAmong(context, services);
    if (stopped.length === 0) return;
    if (!local || readMounts(context).table.has(where)) await Promise.all(stopped.map(start));
    else await warnOfStopped(context, where, services);
  };
}

export async function warnOfStopped(context: Context, where: string, services: readonly string[]): Promise<void> {
  const names = (await stoppedAmong(context, services)).map(({ name }) => name);
  if (names.length > 0) context.report.warn(`systemd has stopped these units, which require ${where}`, names);
}

async function stoppedAmong({ manager }: Context, names: readonly string[]): Promise<UnitState[]> {
  return (await manager.listUnitsByNames(names)).filter((state) => !isLive(state) || state.jobType === "stop");
}
