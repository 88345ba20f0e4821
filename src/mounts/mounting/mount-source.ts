import { StcError } from "../../base/error.ts";
import { isBelow } from "../../base/paths.ts";
import type { Context } from "../../jobs/context.ts";
import { layerName } from "../../jobs/services.ts";
import { awaitJob } from "../../jobs/wait.ts";
import type { Source } from "../../probe/source.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import type { Outcome } from "../outcome.ts";
import { type Plan, planMount } from "../plan/plan.ts";
import type { MountRequest } from "../plan/request.ts";
import { ensureMount } from "./ensure.ts";
import { gatherFacts } from "./facts.ts";
import { candidateMountPoints } from "./mount-points.ts";

/** Mounts a source that has been probed, and whose layers are open. */
export async function mountSource(
  context: Context,
  request: MountRequest,
  source: Source,
  systemMounts: SystemMounts,
): Promise<Outcome> {
  const facts = await gatherFacts(context, request, source, systemMounts);

  for (const mountPoint of candidateMountPoints(context, request, source, facts, systemMounts)) {
    const plan = planMount(request, facts, mountPoint);
    const wanted = {
      where: plan.where,
      source,
      type: request.type,
      options: plan.options,
      anyOptions: request.fromFstab === true,
    };
    const result = await ensureMount(
      context,
      { ...wanted, plan, modeIsExplicit: request.automount !== undefined },
      systemMounts,
    );
    if ("taken" in result) {
      if (mountPoint.generated) continue;
      throw result.taken;
    }
    if (result.changed)
      for (const warning of [...plan.warnings, ...hiddenMountsWarning(plan, systemMounts)])
        context.report.warn(warning);
    if (result.changed && context.block && !context.dryRun) await awaitGrowth(context, plan);
    const state = !context.block && result.changed ? "queued" : result.automount ? "armed" : "mounted";
    const { what, where, type, options, units } = plan;
    return { what, where, type, options, state, units: result.units, changed: result.changed, planned: units };
  }
  throw new StcError("conflict", "every name for its mount point is taken");
}

/** The mount's job does not wait for x-systemd.growfs. As with systemd, a mount that cannot grow stays. */
async function awaitGrowth(context: Context, { where, units }: Plan): Promise<void> {
  const names = units.flatMap(({ name }) => (name === layerName("growfs", where) ? name : []));
  for (const { job } of await context.manager.listUnitsByNames(names)) if (job !== 0) await awaitJob(context, job);
  for (const { name, active } of await context.manager.listUnitsByNames(names))
    if (active === "failed") context.report.warn(`${where} did not grow`, [`See: journalctl --unit='${name}'`]);
}

function hiddenMountsWarning({ where }: Plan, { table }: SystemMounts): string[] {
  const covered = table.has(where) ? [] : table.paths.filter((path) => isBelow(path, where));
  return covered.length === 0 ? [] : [`${where} hides what is mounted below it: ${covered.join(", ")}`];
}
