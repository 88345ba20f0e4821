import type { StcError } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import { layerName } from "../../jobs/services.ts";
import { awaitJob } from "../../jobs/wait.ts";
import type { Source } from "../../probe/source.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { hasOption } from "../../systemd/unit/mount-options.ts";
import type { Outcome } from "../outcome.ts";
import type { Plan } from "../plan/plan.ts";
import { planMount } from "../plan/plan.ts";
import type { MountPoint, MountRequest } from "../plan/request.ts";
import { ensureMount } from "./ensure.ts";
import { gatherFacts } from "./facts.ts";
import { hidingWarning } from "./mount-points.ts";
import type { WantedMount } from "./wanted.ts";

/** Makes a plan true and reports on it. Gives the refusal instead if another source holds the mount point. */
export async function mountPlanned(
  context: Context,
  request: MountRequest,
  source: Source,
  plan: Plan,
  systemMounts: SystemMounts,
): Promise<Outcome | { readonly taken: StcError }> {
  const { what, where, type, options, units } = plan;
  const hiding = context.local && !systemMounts.omits(where) ? hidingWarning(where, source, systemMounts.table) : [];
  const wanted = {
    ...wantedBy(request, source, plan),
    plan,
    modeIsExplicit: request.automount !== undefined,
    protection: request.protection,
    hasLayers: request.stack !== undefined,
  };
  const result = await ensureMount(context, wanted, systemMounts);
  if ("taken" in result) return result;
  const { changed } = result;
  const unseen = context.local && !request.fromFstab ? absenceWarning(source, options) : [];
  if (changed) for (const warning of [...plan.warnings, ...hiding, ...unseen]) context.report.warn(warning);
  if (changed && context.block && !context.dryRun) await awaitGrowth(context, plan);
  const state = !context.block && changed ? "queued" : result.automount ? "armed" : "mounted";
  return { what, where, type, options, state, units: result.units, changed, planned: units };
}

export function wantedBy(
  request: MountRequest,
  source: Source,
  { where, options }: Plan,
): WantedMount & { source: Source } {
  return { where, source, type: request.type, options, anyOptions: request.fromFstab === true };
}

/** Mounts a probed source at one mount point, which must not hold another source. */
export async function mountAt(
  context: Context,
  request: MountRequest,
  source: Source,
  mountPoint: MountPoint,
  systemMounts: SystemMounts,
): Promise<Outcome> {
  const plan = planMount(request, await gatherFacts(context, request, source, systemMounts), mountPoint);
  const result = await mountPlanned(context, request, source, plan, systemMounts);
  if ("taken" in result) throw result.taken;
  return result;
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
    ? [`${what} is not there yet, so stc cannot tell whether it is removable: if it is, add -o nosuid,nodev`]
    : [];
}
