import { hasCode, withPrefix } from "../../base/error.ts";
import { isDevicePath } from "../../base/paths.ts";
import type { Share } from "../../formats/share-address.ts";
import { parseShare } from "../../formats/share-address.ts";
import { awaitUndoUnits } from "../../jobs/await-undo.ts";
import { type Context, canSnapshot, isUnprivileged } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { refuseAddressPassword } from "../../mounts/plan/options.ts";
import type { MountOptions, MountRequest } from "../../mounts/plan/request.ts";
import { statPath } from "../../probe/files.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import { shareNamed, shareOfMount } from "../../probe/share.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { parseTag } from "../../probe/tag.ts";
import { hasOption, isBind } from "../../systemd/unit/mount-options.ts";
import { asShareMount } from "../shares/options.ts";
import type { Resolved } from "./resolve.ts";
import { resolveMount } from "./resolve.ts";
import { routeMount } from "./route.ts";

/** Mounts one source, or the line of fstab whose mount point is given alone, or all lines. */
export async function mount(context: Context, given: MountOptions): Promise<Outcome | Outcome[]> {
  const { share, options } = readAddress(context, given);
  const { local, block } = context;
  const situation = { local, block, isUnprivileged: isUnprivileged(context), canSnapshot: canSnapshot(context) };
  const { route, request, warnings } = resolveMount(options, situation);
  for (const warning of warnings) context.report.warn(warning);
  await awaitUndoUnits(context);
  if (route === "all") return (await import("../fstab/mount.ts")).mountAll(context, request);
  if (!share || !local) return mountBy(route, context, options, request);
  // A line of fstab that is open to users has its own type and options, so only those that the user gave count here.
  const asGiven = resolveMount(given, situation);
  const byLine = asGiven.route === "user" && (await (await rareVerbs()).mountAsUser(context, asGiven.request));
  if (byLine) return byLine;
  const { mountShare } = await import("../shares/mount.ts");
  return mountShare(context, request, share, (step, own) => mountBy(route, step, options, own));
}

/** For the address of a share, gives the source, type and options that its mount helper takes. */
function readAddress({ local }: Context, options: MountOptions): { share?: Share; options: MountOptions } {
  const { what = "", where, type } = options;
  if (options.tmpfs || isBind(options.options, type) || hasOption(options.options, "remount")) return { options };
  try {
    refuseAddressPassword(what);
    const share = local ? shareNamed(what, type, where) : parseShare(what, type);
    return share ? asShareMount(options, share) : { options };
  } catch (error) {
    throw withPrefix(`cannot mount ${what}${where === undefined ? "" : ` at ${where}`}`, error);
  }
}

async function mountBy(
  route: Exclude<Resolved["route"], "all">,
  context: Context,
  options: MountOptions,
  request: MountRequest,
): Promise<Outcome> {
  switch (route) {
    case "persist":
      return (await rareVerbs()).mountPersistently(context, options, request);
    case "user":
      return (await (await rareVerbs()).mountAsUser(context, request)) ?? mountBy("named", context, options, request);
    case "named":
      return mountNamed(context, options, request).catch(async (error: unknown) => {
        if (!isUnprivileged(context) || !hasCode(error, "permission-denied", "conflict")) throw error;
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
export function mayBeListed(
  context: Context,
  { what, where, type, options }: MountRequest,
  { table }: SystemMounts,
): boolean {
  if (type !== undefined && shareOfMount(what, type)) return false;
  if (where !== undefined || !context.local || hasOption(options, "remount") || parseTag(what) || isDevicePath(what))
    return false;
  const path = resolvePath(what, table);
  return table.has(path) || !table.isSafeToStat(path) || statPath(path)?.isDirectory() !== false;
}
