import { describeError } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { awaitJob } from "../../jobs/wait.ts";
import type { UnitState } from "../../systemd/bus/manager.ts";
import { isLive } from "../../systemd/bus/manager.ts";
import { unitsAt } from "../../systemd/unit/name.ts";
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

/**
 * Starts those of the services that have stopped and whose mounts are all there, and warns of the others. `services`
 * has for each mount point those that required it.
 */
export async function resumeServices(
  context: Context,
  services: ReadonlyMap<string, readonly string[]>,
): Promise<void> {
  const { manager, report } = context;
  const stopped = await stoppedAmong(context, [...new Set([...services.values()].flat())]);
  if (stopped.length === 0) return;
  const lacking = new Set<string>();
  for (const [where, names] of services) {
    const own = stopped.map(({ name }) => name).filter((name) => names.includes(name) && !lacking.has(name));
    if (own.length === 0 || (await isUp(context, where))) continue;
    for (const name of own) lacking.add(name);
    report.warn(`systemd has stopped these units, which require ${where}`, own);
  }
  const start = async ({ name, job, jobType }: UnitState): Promise<void> => {
    if (jobType === "stop") await awaitJob(context, job);
    // Nothing else would start it, so a request that has failed is made once more.
    const result = await manager
      .startUnit(name)
      .catch(() => manager.startUnit(name))
      .then((id) => awaitJob(context, id), describeError);
    if (result !== "done") report.warn(`${name} was stopped with a mount, and did not start again (${result})`);
  };
  await Promise.all(stopped.filter(({ name }) => !lacking.has(name)).map(start));
}

async function isUp(context: Context, where: string): Promise<boolean> {
  const states = await context.manager.listUnitsByNames(unitsAt(where));
  if (states.some(({ jobType }) => jobType === "stop")) return false;
  return context.local ? readMounts(context).table.has(where) : states.some(isLive);
}

async function stoppedAmong({ manager }: Context, names: readonly string[]): Promise<UnitState[]> {
  return (await manager.listUnitsByNames(names)).filter((state) => !isLive(state) || state.jobType === "stop");
}
