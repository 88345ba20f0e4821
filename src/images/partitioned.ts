import { resolve } from "node:path";
import { StcError } from "../base/error.ts";
import { isAtOrBelow } from "../base/paths.ts";
import { isDiscoverable } from "../formats/image/dissect.ts";
import type { Partition } from "../formats/image/partition-table.ts";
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
import { choosePartitions } from "./choose-partitions.ts";
import { attachDisk, partitionOf, readOnlyOptions } from "./disk.ts";
import { dissect } from "./dissection.ts";
import { mountTree } from "./tree.ts";

/** Mounts an image or a disk that has a partition table: as one tree, as its one file system, or each beside the other. */
export async function mountPartitioned(builder: StackBuilder, opened: Opened, request: MountRequest): Promise<Outcome> {
  const { context } = builder;
  const { source } = opened;
  const table = await readPartitions(source, false);
  if (table.scheme === undefined)
    throw new StcError("invalid-argument", "it has no partition table for --partition to pick from");
  const asTree = request.partition === undefined && request.volume === undefined && isDiscoverable(table);
  const { chosen: partitions, leftOut } = asTree
    ? { chosen: [], leftOut: [] }
    : choosePartitions(table.partitions, request);
  for (const { number, signature } of leftOut)
    context.report.warn(`partition ${number} (${signature.type}) is left out: open it with --partition=${number}`);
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
