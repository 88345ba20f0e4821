import { hasCode } from "../../base/error.ts";
import { isDevicePath } from "../../base/paths.ts";
import { type Context, canSnapshot, isUnprivileged } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import type { MountOptions, MountRequest } from "../../mounts/plan/request.ts";
import { statPath } from "../../probe/files.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { parseTag } from "../../probe/tag.ts";
import { hasOption } from "../../systemd/unit/mount-options.ts";
import { resolveMount } from "./resolve.ts";
import { routeMount } from "./route.ts";

/** Mounts one source, or the line of fstab whose mount point is given alone, or all lines. */
export async function mount(context: Context, options: MountOptions): Promise<Outcome | Outcome[]> {
  const { local, block } = context;
  const situation = { local, block, isUnprivileged: isUnprivileged(context), canSnapshot: canSnapshot(context) };
  const { route, request, warnings } = resolveMount(options, situation);
  for (const warning of warnings) context.report.warn(warning);
  switch (route) {
    case "all":
      return (await rareVerbs()).mountAll(context, request);
    case "persist":
      return (await rareVerbs()).mountPersistently(context, options, request);
    case "user":
      return (await (await rareVerbs()).mountAsUser(context, request)) ?? mountNamed(context, options, request);
    case "named":
      return mountNamed(context, options, request).catch(async (error: unknown) => {
        if (!situation.isUnprivileged || !hasCode(error, "permission-denied", "conflict")) throw error;
        throw await (await rareVerbs()).blameOptions(context, options, error);
      });
  }
}

function rareVerbs(): Promise<typeof import("../on-demand-verbs.ts")> {
  return import("../on-demand-verbs.ts");
}

async function mountNamed(context: Context, options: MountOptions, request: MountRequest): Promise<Outcome> {
  const systemMounts = readMounts(context);
  const verbs = mayBeListed(context, request, systemMounts) ? await rareVerbs() : undefined;
  return (await verbs?.mountListed(context, options, request)) ?? routeMount(context, request, systemMounts);
}

/** Whether a lone argument can only be a mount point, which fstab may know. */
function mayBeListed(context: Context, { what, where, options }: MountRequest, { table }: SystemMounts): boolean {
  if (where !== undefined || !context.local || hasOption(options, "remount") || parseTag(what) || isDevicePath(what))
    return false;
  const path = resolvePath(what, table);
  return table.has(path) || !table.isSafeToStat(path) || statPath(path)?.isDirectory() !== false;
}
