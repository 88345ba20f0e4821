import { StcError } from "../../base/error.ts";
import { isRoot } from "../../base/root.ts";
import { hasTable } from "../../formats/signature.ts";
import { GivenDisks } from "../../images/given-disks.ts";
import { mountPartitioned } from "../../images/partitioned.ts";
import { mountSystem } from "../../images/system/mount.ts";
import type { Context } from "../../jobs/context.ts";
import { canSnapshot } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { Opened } from "../../layers/opened.ts";
import { checkWords } from "../../mounts/mounting/check-words.ts";
import { mountSource } from "../../mounts/mounting/mount-source.ts";
import { refuseLocked, refuseUnderSnapshot } from "../../mounts/mounting/unmountable.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { mountsReadOnly } from "../../mounts/plan/protection.ts";
import { type MountRequest, requireVolume } from "../../mounts/plan/request.ts";
import type { Source } from "../../probe/source.ts";
import { mayBeLayerPath } from "../../probe/unit-files.ts";
import { StackBuilder } from "../../stack/builder.ts";
import { openLayer, openLayers } from "../../stack/open.ts";
import { fileSystem } from "../../systemd/unit/file-systems.ts";
import { unlessGiven } from "../../systemd/unit/mount-options.ts";
import { mountDespiteReadErrors } from "./failing-disk.ts";

/** Mounts a source that is more than a bare file system: it has layers, partitions or both. */
export async function mountLayered(context: Context, request: MountRequest, source: Source): Promise<Outcome> {
  // A partition of a disk is a device that the user knows too.
  const named = (outcome: Outcome): Outcome => ({
    ...outcome,
    ...(mayBeLayerPath(outcome.what ?? "") && { source: source.what }),
    ...(outcome.mounts && { mounts: outcome.mounts.map(named) }),
  });
  const mount = (step: Context, own: MountRequest): Promise<Outcome> => openAndMount(step, own, source);
  const hasSnapshot = request.protection === "snapshot" || request.protection === "writable-snapshot";
  return named(await (hasSnapshot ? mountDespiteReadErrors(context, request, source, mount) : mount(context, request)));
}

async function openAndMount(context: Context, given: MountRequest, source: Source): Promise<Outcome> {
  const request = mountsReadOnly(given)
    ? { ...given, options: [...given.options, ...unlessGiven(given.options, "ro")] }
    : given;
  if (request.protection === "writable-snapshot" && !canSnapshot(context))
    throw new StcError(
      isRoot() ? "unsupported" : "permission-denied",
      "--ephemeral needs root, the system manager and device-mapper",
    );
  const skipsReplay = request.protection === "read-only-device";
  if (skipsReplay && !canSnapshot(context)) {
    context.report.warn(
      "no journal is replayed, so recent changes may be missing: that needs root, the system manager and device-mapper",
    );
  }
  if (
    skipsReplay &&
    !request.members?.length &&
    !request.tree &&
    source.device &&
    source.signature?.usage === "filesystem"
  ) {
    requireVolume(request, source);
    // Even a read-only mount writes to a device that lets it. mount(8)'s own read-only loop device works without root.
    const options = [...request.options, ...unlessGiven(request.options, "loop")];
    return mountSource(context, { ...request, options }, source, readMounts(context));
  }
  await checkWords(context, request);
  await refuseUnderSnapshot(request, source, readMounts(context));
  await refuseLocked(request, source, readMounts(context).table);
  return StackBuilder.around(context, async (builder) => {
    const required = request.stack?.requires ?? [];
    const { device } = source;
    // A device of one of our layers may come back under another node, and useDevice gives it a stable path.
    const own = device && builder.unitsBelow(device).length > 0 ? await builder.useDevice(device, []) : undefined;
    const bottom = own?.requires.length ? own : { source, requires: [] };
    const first = { ...bottom, requires: [...new Set([...required, ...bottom.requires])] };
    const [disks, disk] = await GivenDisks.open(builder, request, first);
    if (request.tree) return mountSystem(builder, disks, disk, request);
    if (request.onlyUnlocks) return builder.mount(request, await unlockFileSystem(builder, disk, request));
    const outcome = await mountTop(context, builder, await openLayers(builder, disk, request), request);
    // A dry run does not see the members that lie inside what it cannot open.
    if (!context.dryRun) disks.refuseUnused();
    return outcome;
  });
}

async function unlockFileSystem(builder: StackBuilder, disk: Opened, request: MountRequest): Promise<Opened> {
  const inside = (await openLayer(builder, disk, request)) ?? disk;
  const { usage, type = "nothing that blkid knows" } = inside.source.signature ?? {};
  if (usage !== "filesystem" || fileSystem(type)?.backing !== "block")
    throw new StcError("not-mountable", `it holds ${type}, which is no file system for a medium`);
  return inside;
}

function mountTop(context: Context, builder: StackBuilder, top: Opened, request: MountRequest): Promise<Outcome> {
  const { source, requires } = top;
  const isPicked = request.partition !== undefined && (source.kind !== "planned" || source.signature);
  if (isPicked || hasTable(source.signature)) return mountPartitioned(builder, top, request);
  requireVolume(request, source);
  // With no layer to hold there is nothing to wait for, and a udev rule must not wait.
  const needsNoLayer =
    requires.length === 0 && source.kind !== "image" && !request.degraded && !builder.members?.areNamed;
  return needsNoLayer ? mountSource(context, request, source, readMounts(context)) : builder.mount(request, top);
}
