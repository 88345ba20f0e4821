import { resolve } from "node:path";
import { errnoName, hasCode, StcError, withPrefix } from "../../base/error.ts";
import { isBelow } from "../../base/paths.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { allOrNothing } from "../../jobs/undo.ts";
import { mountSource } from "../../mounts/mounting/mount-source.ts";
import { checkReadErrors } from "../../mounts/mounting/unmountable.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { wantsAutomount } from "../../mounts/plan/fstab-options.ts";
import { type MountRequest, requireVolume } from "../../mounts/plan/request.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { namingFullRun } from "../../probe/full-run.ts";
import { mayBeLayer } from "../../probe/related-devices.ts";
import { resolveNamedPath } from "../../probe/resolve-path.ts";
import { probeSource, remoteSource, type Source, type SourceHints } from "../../probe/source.ts";
import { otherDevicesOf } from "../../probe/superblock.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { parseTag, tagLink } from "../../probe/tag.ts";
import { fileSystem, isStorageType } from "../../systemd/unit/file-systems.ts";
import { hasOption, isBind } from "../../systemd/unit/mount-options.ts";
import { flagForDisks, needsLayers, notForThisSource } from "./resolve.ts";

/** Sends one request to the code for its kind of source. A batch passes one reading of the mounts to all its requests. */
export async function routeMount(
  context: Context,
  request: MountRequest,
  systemMounts = readMounts(context),
): Promise<Outcome> {
  const again = hasOption(request.options, "remount");
  try {
    const act = again ? (await import("../on-demand.ts")).remount : mountByKind;
    const checked = context.local && !again ? await withPathsChecked(request, systemMounts) : request;

    return await allOrNothing(context, (step) => act(step, checked, systemMounts));
  } catch (error) {
    const mountPoint = request.where === undefined ? "" : ` at ${request.where}`;
    const failure = withPrefix(`cannot ${again ? "remount" : "mount"} ${request.what}${mountPoint}`, error);
    throw context.local && !context.dryRun ? namingFullRun(failure) : failure;
  }
}

/** Refuses a path whose server does not answer, before anything would wait for it, and resolves the mount point. */
async function withPathsChecked(request: MountRequest, { table }: SystemMounts): Promise<MountRequest> {
  const { what, where, type, options, keyFile, mediaDir, members = [] } = request;
  const isPath = isBind(options, type) || (fileSystem(type)?.backing ?? "block") === "block" || type === "mstack";
  for (const path of [
    isPath && !parseTag(what) && what,
    keyFile !== "-" && keyFile,
    mediaDir,
    ...members.filter((member) => !parseTag(member)),
  ]) {
    if (path) await resolveNamedPath(path, table, true);
  }
  const resolved = where && (await resolveNamedPath(where, table));
  return request.canonicalize === false ? request : { ...request, where: resolved };
}

async function mountByKind(context: Context, request: MountRequest, systemMounts: SystemMounts): Promise<Outcome> {
  if (request.discover && !context.local) {
    throw new StcError("unsupported", "a source on another machine cannot be probed", {
      remedy: "Give a mount point.",
    });
  }
  if (hasOption(request.options, "move")) throw new StcError("unsupported", "a mount unit cannot move a mount");
  if (isStorageType(request.type)) (await import("../on-demand.ts")).checkStorageRequest(context, request);
  if (context.local && isMstack(request, systemMounts)) {
    if (flagForDisks(request)) throw notForThisSource(request);
    return (await import("../on-demand.ts")).mountMstackRequest(context, request);
  }
  const hints = { type: request.type, options: request.options, canonicalize: request.canonicalize ?? true };
  const source = context.local ? await findSource(request, hints, systemMounts) : remoteSource(request.what, hints);
  checkReadErrors(context, request, source);
  try {
    if (needsLayers(request, source, isBuiltOnOthers(context, request, source)))
      return await (await import("../on-demand.ts")).mountLayered(context, request, source);
    requireVolume(request, source);
    if (source.kind === "absent" && waitsForDevice(context, request))
      await (await import("../on-demand.ts")).announceWait(context, request.what, request.options);
    return await mountSource(context, request, source, systemMounts);
  } catch (error) {
    if (source.kind !== "image" || !hasCode(error, "not-mountable", "failed")) throw error;
    throw (await import("../on-demand.ts")).otherFormatError(source.what) ?? error;
  }
}

function waitsForDevice({ local, block, dryRun, host }: Context, request: MountRequest): boolean {
  const isAutomount = request.automount ?? wantsAutomount(request.options);
  return local && block && !dryRun && host.scope === "system" && !request.discover && !isAutomount;
}

/** The kernel finds the other disks of a file system by UUID. That is right for disks, but an image may be a copy. */
function isBuiltOnOthers({ host }: Context, { degraded }: MountRequest, source: Source): boolean {
  if (source.device && mayBeLayer(source.device, host.scope)) return true;
  return (source.kind === "image" || degraded === true) && otherDevicesOf(source) !== undefined;
}

async function findSource(
  { what, where, fromFstab, persist }: MountRequest,
  hints: SourceHints,
  { table }: SystemMounts,
): Promise<Source> {
  const kind = isBind(hints.options, hints.type) ? "bind" : "other";
  // A bind may cover its own source, which then cannot be looked at.
  if (kind === "bind" && where && table.isMounted(where) && isBelow(resolve(what), where))
    return { kind, what: resolve(what) };
  try {
    const source = await probeSource(what, hints);
    return persist ? withLastingLink(source) : source;
  } catch (error) {
    // systemd hands the source of an fstab line to mount(8) as it is, and makes the source of a bind if it is missing.
    if (fromFstab && errnoName(error) === "ENOENT") return { kind, what };
    throw error;
  }
}

/** A kept mount is to find its disk again as its line will, whichever node that disk gets. */
function withLastingLink(source: Source): Source {
  const { device, signature, link } = source;
  if (!device || link !== undefined || signature?.uuid === undefined || device.sysPath.includes("/virtual/"))
    return source;
  const byUuid = tagLink({ name: "UUID", value: signature.uuid });
  return BlockDevice.byPath(byUuid)?.devnum === device.devnum ? { ...source, link: byUuid } : source;
}

/** Where fstab has given systemd a unit for the stack, that unit is started, and runs the mount helper. */
function isMstack({ what, where, type, options }: MountRequest, systemMounts: SystemMounts): boolean {
  if (type === "mstack") return where === undefined || systemMounts.configuredAt(resolve(where))?.type !== "mstack";
  return type === undefined && /\.mstack(\.v)?\/*$/.test(what) && !isBind(options, type);
}
