import { StcError } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { Source } from "../../probe/source.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import type { Outcome } from "../outcome.ts";
import { planMount } from "../plan/plan.ts";
import type { MountRequest } from "../plan/request.ts";
import { gatherFacts } from "./facts.ts";
import { mountAt, mountPlanned, wantedBy } from "./mount-planned.ts";
import { candidateMountPoints, isMountedAt } from "./mount-points.ts";
import { refuseLocked } from "./unmountable.ts";

/** Mounts a source that has been probed, and whose layers are open. */
export async function mountSource(
  context: Context,
  request: MountRequest,
  source: Source,
  systemMounts: SystemMounts,
): Promise<Outcome> {
  if (request.mapOwner !== undefined) {
    const mapped = await (await import("./map-owner.ts")).withMappedOwner(context, request, source, mountSource);
    return mountSource(context, mapped, source, readMounts(context));
  }
  const facts = await gatherFacts(context, request, source, systemMounts);
  for (const mountPoint of candidateMountPoints(context, request, source, facts, systemMounts)) {
    const plan = planMount(request, facts, mountPoint);
    const { what, where, type, options, units, automount, explicit } = plan;
    // A name that stc chose itself never displaces another source.
    if (
      request.replace &&
      systemMounts.table.has(where) &&
      (!mountPoint.generated || isMountedAt(where, source, systemMounts))
    ) {
      if (context.local && !request.stack) await refuseLocked(request, source, systemMounts.table);
      const { replaceMount } = await import("../replacing/replace.ts");
      return replaceMount(context, request, {
        ...wantedBy(request, source, plan),
        ...{ automount, explicit, byLine: false, described: { what, where, type, options, planned: units } },
        mount: (after) => mountAt(context, request, source, mountPoint, after),
      });
    }
    const result = await mountPlanned(context, request, source, plan, systemMounts);
    if (!("taken" in result)) return result;
    if (!mountPoint.generated) throw result.taken;
  }
  throw new StcError("conflict", "every name for its mount point is taken");
}
