import { resolve } from "node:path";
import type { ErrorCode } from "../base/error.ts";
import { hasCode, StcError } from "../base/error.ts";
import { isAtOrBelow } from "../base/paths.ts";
import { FSTAB } from "../formats/fstab.ts";
import { isDiscoverable } from "../formats/image/dissect.ts";
import type { Partition, PartitionTable } from "../formats/image/partition-table.ts";
import { hasTable } from "../formats/signature.ts";
import type { Context } from "../jobs/context.ts";
import { signatureInfo } from "../jobs/layer-info.ts";
import { readMounts } from "../jobs/read-mounts.ts";
import { LAYERS } from "../layers/list.ts";
import type { Opened } from "../layers/opened.ts";
import { isUsableName } from "../mounts/mounting/mount-points.ts";
import { combineOutcomes, type Outcome } from "../mounts/outcome.ts";
import { DEFAULT_MEDIA_DIR, mediaNames } from "../mounts/plan/media-name.ts";
import { opensReadOnly } from "../mounts/plan/protection.ts";
import { type MountRequest, requireVolume } from "../mounts/plan/request.ts";
import { statPath } from "../probe/files.ts";
import { resolveInside } from "../probe/inside.ts";
import { readPartitions } from "../probe/partitions.ts";
import { FAILING_DISK, unreadableError } from "../probe/read-errors.ts";
import { devicesAbove, loopsOfImage } from "../probe/related-devices.ts";
import { refuseRoot, resolvePath } from "../probe/resolve-path.ts";
import type { Source } from "../probe/source.ts";
import { areMembers } from "../probe/tag.ts";
import type { StackBuilder } from "../stack/builder.ts";
import { openLayers } from "../stack/open.ts";
import { choosePartitions } from "./choose-partitions.ts";
import { attachDisk, partitionOf, readOnlyOptions, refuseForeignSectors } from "./disk.ts";
import { dissect, isEncrypted } from "./dissection.ts";
import { mountTree } from "./tree.ts";

/** A partition whose layers are open. */
type OpenPartition = readonly [partition: Partition, top: Opened];

/** Mounts an image or a disk that has a partition table: as one tree, as its one file system, or each beside the other. */
export async function mountPartitioned(builder: StackBuilder, opened: Opened, given: MountRequest): Promise<Outcome> {
  const { context } = builder;
  const { source } = opened;
  // --partition=3/2 is the second partition of a disk that lies in the third.
  const [, outer = given.partition, inner] = /^(\d+)\/(\d[\d/]*)$/.exec(given.partition ?? "") ?? [];
  // --volume has done its work once a volume is open.
  const request = { ...given, partition: outer, volume: source.inVolume === undefined ? given.volume : undefined };
  const table = await readPartitions(source, false);
  if (table.scheme === undefined)
    throw new StcError("invalid-argument", "it has no partition table for --partition to pick from");
  await refuseForeignSectors(source, table);
  const readsCut = source.throwAway === true && table.partitions.some(({ isCut }) => isCut);
  if (request.partition === undefined && request.volume === undefined && isDiscoverable(table) && !readsCut)
    return mountDiscoverable(builder, opened, table, request);

  const { chosen, leftOut } = choosePartitions(table.partitions, request, readsCut);
  for (const partition of leftOut)
    context.report.warn(leftOutWarning(partition), partition.signature.hasReadErrors ? [FAILING_DISK] : []);
  if (chosen.length > 1 && request.type)
    throw new StcError("invalid-argument", "--type does not fit several partitions", {
      remedy: "Pick one with --partition.",
    });
  const where = chosen.length === 1 ? undefined : await chooseMountPoint(context, source, request, false);
  const disk = await attachDisk(builder, opened, table, source.kind === "image" && opensReadOnly(request, source));
  const mounts: Outcome[] = [];
  for (const [partition, top] of await openPartitions(builder, disk, chosen, request)) {
    const isReadOnly = partition.readOnly && request.protection !== "writable-snapshot";
    const options = isReadOnly ? readOnlyOptions(request.options, top.source) : request.options;
    const own = { ...request, options, partition: inner, ...(where && besideOthers(request, where, partition, top)) };
    const holdsDisk = inner !== undefined || hasTable(top.source.signature);
    try {
      mounts.push(await (holdsDisk ? mountPartitioned(builder, top, own) : builder.mount(own, top)));
    } catch (error) {
      if (!request.isFailing || chosen.length === 1 || !hasCode(error, "failed")) throw error;
      context.report.warn(`partition ${partition.number} is left out: ${error.message}`, error.details);
    }
  }
  if (mounts.length === 0 && request.isFailing) throw unreadableError("each of its partitions");
  if (
    leftOut.some(({ signature }) => signature.type !== undefined) ||
    (mounts.length > 1 && mounts.some((mount) => hasFstab(context, mount)))
  )
    context.report.notice("to mount an installed system as its own fstab describes it, add --tree");
  if (where === undefined && mounts[0]) return mounts[0];
  return combineOutcomes(
    (source.origin ?? source).what,
    where,
    mounts.flatMap((mount) => mount.mounts ?? mount),
  );
}

/** Mounts the partitions where the Discoverable Partitions Specification puts them. */
async function mountDiscoverable(
  builder: StackBuilder,
  opened: Opened,
  table: PartitionTable,
  request: MountRequest,
): Promise<Outcome> {
  const { source } = opened;
  const refuse = (code: ErrorCode, message: string): StcError =>
    new StcError(code, message, { remedy: "Pick one with --partition." });
  if (request.type) throw refuse("invalid-argument", "--type does not fit several partitions");
  const where = await chooseMountPoint(builder.context, source, request, true);
  if (request.automount) throw refuse("unsupported", "a tree of partitions cannot be automounted");
  const generatedDirectories = request.where === undefined ? [where] : [];
  const tree = { ...request, where, group: request.group ?? where, generatedDirectories };
  return combineOutcomes(
    (source.origin ?? source).what,
    where,
    await mountTree(builder, dissect(opened, table, {}), tree),
  );
}

/** Every layer is opened before the first mount, so that a missing choice or key mounts nothing. */
async function openPartitions(
  builder: StackBuilder,
  disk: Opened,
  chosen: readonly Partition[],
  request: MountRequest,
): Promise<OpenPartition[]> {
  const open: OpenPartition[] = [];
  for (const partition of chosen) {
    const { number, signature } = partition;
    // The other partitions of one btrfs are mounted with the first.
    if (open.some(([other]) => signature.type === "btrfs" && areMembers([signature, other.signature]))) continue;
    try {
      const top = await openLayers(builder, await partitionOf(builder, disk, partition), request);
      requireVolume(request, top.source);
      open.push([partition, top]);
    } catch (error) {
      const isOptional = chosen.some((other) => !signatureInfo(LAYERS, other.signature.type)?.isOptional);
      const mayBeLeft = isOptional && signatureInfo(LAYERS, signature.type)?.isOptional;
      // A key that was given for nothing else must not fail in silence.
      const isForOther = chosen.some((other) => other !== partition && isEncrypted(other.signature));
      if (!mayBeLeft || !hasCode(error, "no-key", "unsupported", ...(isForOther ? (["wrong-key"] as const) : [])))
        throw error;
      builder.context.report.warn(`partition ${number} (${signature.type}) is left out: ${error.message}`);
    }
  }
  return open;
}

/** What a request needs for one of several partitions, each of which gets a folder in `where`. */
function besideOthers(request: MountRequest, where: string, { number }: Partition, top: Opened): Partial<MountRequest> {
  const fallbackName = `part${number}`;
  const common = { group: request.group ?? where, generatedDirectories: request.where === undefined ? [where] : [] };
  if (hasTable(top.source.signature)) return { ...common, where: `${where}/${fallbackName}` };
  return { ...common, where: undefined, mediaDir: where, fallbackName };
}

function leftOutWarning({ number, signature: { type, hasReadErrors } }: Partition): string {
  if (type === undefined && hasReadErrors) return `partition ${number} is left out: its start gives I/O errors`;
  if (type === undefined)
    return `partition ${number} is left out: the image is cut short, and has nothing of it to mount`;
  return `partition ${number} (${type}) is left out: open it with --partition=${number}`;
}

function hasFstab({ dryRun }: Context, { where, state }: Outcome): boolean {
  return !dryRun && where !== undefined && state === "mounted" && statPath(resolveInside(where, FSTAB)) !== undefined;
}

/** WHERE, or the name that the disk has in the media directory already, or else the first that is free. */
export async function chooseMountPoint(
  context: Context,
  source: Source,
  request: MountRequest,
  asTree: boolean,
): Promise<string> {
  const systemMounts = readMounts(context);
  const { table } = systemMounts;
  if (request.where !== undefined) return refuseRoot(resolvePath(request.where, table));
  const { what, device } = source;
  const devices = devicesAbove(device ? [device] : await loopsOfImage(what, systemMounts));
  const own = new Set([...systemMounts.ofDevices(devices), ...systemMounts.ofName(what)].map(({ where }) => where));
  const mediaDir = resolvePath(request.mediaDir ?? DEFAULT_MEDIA_DIR, table);
  const named = source.origin ?? source;
  for (const name of mediaNames(
    {
      scope: context.host.scope,
      kind: named.kind,
      what: named.what,
      model: named.device?.model,
    },
    mediaDir,
  )) {
    const where = resolve(mediaDir, name);
    const there = table.paths.filter((path) => isAtOrBelow(path, where));
    const isFree = there.every((path) => own.has(path)) && (asTree || !table.has(where));
    if (isFree && (there.length > 0 || isUsableName(where, table))) return where;
  }
  throw new StcError("conflict", "every name for its mount point is taken");
}
