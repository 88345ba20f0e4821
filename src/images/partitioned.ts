import { resolve } from "node:path";
import { StcError } from "../base/error.ts";
import { isAtOrBelow } from "../base/paths.ts";
import { formatSize } from "../base/size.ts";
import { isDiscoverable } from "../formats/image/dissect.ts";
import { cutError, type Partition, type PartitionTable } from "../formats/image/partition-table.ts";
import type { Context } from "../jobs/context.ts";
import { readMounts } from "../jobs/read-mounts.ts";
import type { Opened } from "../layers/opened.ts";
import { isUsableName } from "../mounts/mounting/mount-points.ts";
import { combineOutcomes, type Outcome } from "../mounts/outcome.ts";
import { DEFAULT_MEDIA_DIR, mediaNames } from "../mounts/plan/media-name.ts";
import { opensReadOnly } from "../mounts/plan/protection.ts";
import { type MountRequest, requireVolume } from "../mounts/plan/request.ts";
import { readPartitions } from "../probe/partitions.ts";
import { devicesAbove, loopsOfImage } from "../probe/related-devices.ts";
import { refuseRoot, resolvePath } from "../probe/resolve-path.ts";
import type { Source } from "../probe/source.ts";
import type { StackBuilder } from "../stack/builder.ts";
import { openLayers } from "../stack/open.ts";
import { attachDisk, partitionOf, readOnlyOptions } from "./disk.ts";
import { dissect, isEncrypted } from "./dissection.ts";
import { mountTree } from "./tree.ts";

/** Mounts an image or a disk that has a partition table: as one tree, as its one file system, or each beside the other. */
export async function mountPartitioned(builder: StackBuilder, opened: Opened, request: MountRequest): Promise<Outcome> {
  const { context } = builder;
  const { source } = opened;
  const table = await readPartitions(source, false);
  if (table.scheme === undefined)
    throw new StcError("invalid-argument", "it has no partition table for --partition to pick from");
  const asTree = request.partition === undefined && request.volume === undefined && isDiscoverable(table);
  const partitions = asTree ? [] : choose(context, table, request);
  const [only] = partitions.length === 1 ? partitions : [];
  if (!only && request.type)
    throw new StcError("invalid-argument", "--type does not fit several partitions", {
      remedy: "Pick one with --partition.",
    });
  const where = only ? request.where : await chooseMountPoint(context, source, request, asTree);

  if (asTree && where) {
    if (request.automount)
      throw new StcError("unsupported", "a tree of partitions cannot be automounted", {
        remedy: "Pick one with --partition.",
      });
    const mounts = await mountTree(builder, dissect(opened, table, {}), {
      ...request,
      where,
      generatedDirectories: request.where === undefined ? [where] : [],
    });
    return combineOutcomes((source.origin ?? source).what, where, mounts);
  }
  const disk = await attachDisk(builder, opened, table, source.kind === "image" && opensReadOnly(request, source));
  // Every layer is opened first, so that a missing choice or key mounts nothing.
  const tops = new Map<Partition, Opened>();
  for (const partition of partitions) {
    const top = await openLayers(builder, await partitionOf(builder, disk, partition), request);
    requireVolume(request, top.source);
    tops.set(partition, top);
  }
  const mounts: Outcome[] = [];
  for (const [partition, top] of tops) {
    const options =
      partition.readOnly && request.protection !== "writable-snapshot"
        ? readOnlyOptions(request.options, top.source)
        : request.options;
    const beside = only
      ? {}
      : {
          where: undefined,
          mediaDir: where,
          generatedDirectories: request.where === undefined && where ? [where] : [],
        };
    mounts.push(await builder.mount({ ...request, options, ...beside }, top));
  }
  return (only && mounts[0]) || combineOutcomes((source.origin ?? source).what, where, mounts);
}

function choose({ report }: Context, { partitions }: PartitionTable, request: MountRequest): Partition[] {
  const wanted = request.partition;
  const details = partitions.map(({ number, size, name, noAuto, isCut, signature: { type, label } }) =>
    [number, formatSize(size), type ?? (isCut ? "cut short" : "unknown"), label ?? name, noAuto ? "(no-auto)" : ""]
      .join("  ")
      .trimEnd(),
  );
  if (wanted !== undefined) {
    const byNumber = partitions.filter(({ number }) => `${number}` === wanted);
    const found =
      byNumber.length > 0
        ? byNumber
        : partitions.filter(({ name, signature }) => [name, signature.label].includes(wanted));
    if (found.length === 1) return found;
    throw new StcError(
      "invalid-argument",
      found.length === 0 ? `it has no partition ${wanted}` : `several partitions are called ${wanted}`,
      { details },
    );
  }
  const automatic = partitions.filter(({ noAuto }) => !noAuto);
  const direct = automatic.filter(({ signature }) => signature.usage === "filesystem" || isEncrypted(signature));
  const members = automatic.filter(({ signature }) => signature.usage === "raid");
  if (request.volume !== undefined) {
    const [first, second] = [...members, ...direct.filter(({ signature }) => isEncrypted(signature))];
    if (first && !second) return [first];
    if (!first)
      throw new StcError("invalid-argument", "none of its partitions can hold a volume for --volume", { details });
    throw new StcError("ambiguous", "several of its partitions may hold that volume", {
      details,
      remedy: "Pick one with --partition.",
    });
  }
  const cut = automatic.find(({ isCut }) => isCut);
  if (cut)
    throw new StcError("not-mountable", cutError(cut).message, {
      details,
      remedy: "Pick an intact one with --partition.",
    });
  if (direct.length === 0 && members.length === 1) return members;
  if (direct.length === 0)
    throw new StcError("invalid-argument", "it has no partition to mount by itself", {
      details,
      remedy: details.length > 0 ? "Pick one with --partition." : undefined,
    });
  for (const { number, signature } of members)
    report.warn(`partition ${number} (${signature.type}) is left out: open it with --partition=${number}`);
  return direct;
}

/** WHERE, or the name that the disk has in the media directory already, or else the first that is free. */
async function chooseMountPoint(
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
  for (const name of mediaNames({
    scope: context.host.scope,
    kind: named.kind,
    what: named.what,
    model: named.device?.model,
  })) {
    const where = resolve(mediaDir, name);
    const there = table.paths.filter((path) => isAtOrBelow(path, where));
    const isFree = there.every((path) => own.has(path)) && (asTree || !table.has(where));
    if (isFree && (there.length > 0 || isUsableName(where, table))) return where;
  }
  throw new StcError("conflict", "every name for its mount point is taken");
}
