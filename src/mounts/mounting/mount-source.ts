import { StcError } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import { layerName } from "../../jobs/services.ts";
import { awaitJob } from "../../jobs/wait.ts";
import type { Source } from "../../probe/source.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { hasOption } from "../../systemd/unit/mount-options.ts";
import type { Outcome } from "../outcome.ts";
import { type Plan, planMount } from "../plan/plan.ts";
import type { MountRequest } from "../plan/request.ts";
import { ensureMount } from "./ensure.ts";
import { gatherFacts } from "./facts.ts";
import { candidateMountPoints, hidingWarning, isMountedAt } from "./mount-points.ts";
import type { Replacement } from "./wanted.ts";

/** Mounts a source that has been probed, and whose layers are open. */
export async function mountSource(
  context: Context,
  request: MountRequest,
  source: Source,
  systemMounts: SystemMounts,
  isSettled = false,
): Promise<Outcome> {
  const facts = await gatherFacts(context, request, source, systemMounts);
  for (const mountPoint of candidateMountPoints(context, request, source, facts, systemMounts)) {
    const plan = planMount(request, facts, mountPoint);
    const { what, where, type, options, units, automount, explicit } = plan;
    const wanted = { where, source, type: request.type, options, anyOptions: isSettled || request.fromFstab === true };
    const { replacer, ...plain } = request;
    // A name that stc chose itself never displaces another source.
    if (
      replacer &&
      systemMounts.table.has(where) &&
      (!mountPoint.generated || isMountedAt(where, source, systemMounts))
    ) {
      const mount: Replacement["mount"] = (after, settled) => mountSource(context, plain, source, after, settled);
      return replacer(context, plain, { ...wanted, automount, explicit, byLine: false, mount });
    }
    const hiding = context.local && !systemMounts.omits(where) ? hidingWarning(where, source, systemMounts.table) : [];
    const modeIsExplicit = request.automount !== undefined;
    const result = await ensureMount(context, { ...wanted, plan, modeIsExplicit, isSettled }, systemMounts);
    if ("taken" in result) {
      if (mountPoint.generated) continue;
      throw result.taken;
    }
    const { changed } = result;
    const unseen = context.local && !request.fromFstab ? absenceWarning(source, options) : [];
    if (changed) for (const warning of [...plan.warnings, ...hiding, ...unseen]) context.report.warn(warning);
    if (changed && context.block && !context.dryRun) await awaitGrowth(context, plan);
    const state = !context.block && changed ? "queued" : result.automount ? "armed" : "mounted";
    return { what, where, type, options, state, units: result.units, changed, planned: units };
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

/** A stick gets nosuid and nodev, but whether a device is one shows only once it is there. */
function absenceWarning({ kind, what }: Source, options: readonly string[]): string[] {
  const isOpen = kind === "absent" && !hasOption(options, "nosuid", "suid", "user", "users");
  return isOpen
    ? [`${what} is not there yet, so it does not get the defaults of a removable disk: for one, add -o nosuid,nodev`]
    : [];
}
