import { StcError } from "../../base/error.ts";
import { type Context, forCleanUp } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import type { Target } from "../../mounts/target.ts";
import { Dependents } from "../../mounts/unmounting/dependents.ts";
import { putBack } from "../../mounts/unmounting/put-back.ts";
import { planReplacement, takeDownAll } from "../../mounts/unmounting/take-down.ts";
import { unitsAt } from "../../systemd/unit/name.ts";
import { mount } from "./mount.ts";

/**
 * Unmounts a target with the mounts that depend on it, and makes them all again as they were. Nothing is touched
 * unless each can be put back. As with systemctl restart, a place that has a unit and is not mounted is mounted.
 */
export async function restartMounts(context: Context, { mountPoints, directory }: Target): Promise<Outcome[]> {
  const before = readMounts(context);
  const { table } = before;
  const mounted = mountPoints.filter((where) => table.has(where));
  if (mounted.length === 0) {
    if (directory === undefined || !before.configuredAt(directory))
      throw new StcError("not-found", "it is not mounted");
    return [await mount(context, { what: directory, options: [] })].flat();
  }
  const dependents = new Dependents(context, before);
  const steps = await dependents.steps(new Set(await dependents.closure(mounted)));
  const places = steps.flat().filter((where) => table.has(where));
  const plan = await planReplacement(context, places);
  // A loop device tells its image only while it is attached.
  const outcomes = places.map((where): Outcome => {
    const { what, type } = before.at(where).at(-1) ?? {};
    const units = unitsAt(where).slice(0, table.isArmed(where) ? 2 : 1);
    return { what, where, type, units, state: "restarted", changed: true };
  });
  const { ways } = await takeDownAll(context, plan);
  if (!context.dryRun) for (const way of ways) await putBack(forCleanUp(context), way);
  return outcomes.reverse();
}
