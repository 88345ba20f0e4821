import { isDevicePath } from "../../base/paths.ts";
import { type Context, isUnprivileged } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import { refuseUnreplaceable } from "../../mounts/plan/request.ts";
import { statPath } from "../../probe/files.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { parseTag } from "../../probe/tag.ts";
import { hasOption } from "../../systemd/unit/mount-options.ts";
import { routeMount } from "./route.ts";

/** Mounts one source, or the entry of fstab whose mount point is given alone. `fstab` names another table. */
export async function mount(context: Context, given: MountRequest, fstab?: string): Promise<Outcome> {
  const request = { ...given, discover: given.discover || given.where === undefined };
  if (request.persist) return (await import("../on-demand-verbs.ts")).mountPersistently(context, request, fstab);
  if (request.replace) refuseUnreplaceable(context);
  else if (isUnprivileged(context) && fstab === undefined) {
    const outcome = await (await import("../on-demand-verbs.ts")).mountAsUser(context, request);
    if (outcome) return outcome;
  }
  const systemMounts = readMounts(context);
  const table = mayBeListed(context, request, systemMounts) ? await import("../on-demand-verbs.ts") : undefined;
  const listed = await table?.mountListed(context, request, fstab);
  if (listed || !request.replace) return listed ?? routeMount(context, request, systemMounts);
  const { mountReplacing } = await import("../on-demand-verbs.ts");
  return mountReplacing(context, { mount: () => routeMount(context, request), usesConfiguredUnit: false });
}

/** Whether a lone argument can only be a mount point, which fstab may know. */
function mayBeListed(context: Context, { what, where, options }: MountRequest, { table }: SystemMounts): boolean {
  if (where !== undefined || !context.local || hasOption(options, "remount") || parseTag(what) || isDevicePath(what))
    return false;
  const path = resolvePath(what, table);
  return table.has(path) || !table.isSafeToStat(path) || statPath(path)?.isDirectory() !== false;
}
