import { resolve } from "node:path";
import { StcError } from "../../error.ts";
import { isDiscoverable } from "../../image/dissect.ts";
import { isAtOrBelow } from "../../paths.ts";
import { DEFAULT_MEDIA_DIR, mediaNames } from "../../plan/media-name.ts";
import type { MountRequest } from "../../plan/request.ts";
import { readLink } from "../../probe/files.ts";
import { type Partition, type PartitionTable, readPartitions } from "../../probe/partitions.ts";
import { refuseRoot, resolvePath } from "../../probe/resolve-path.ts";
import type { Source } from "../../probe/source.ts";
import { devicesAbove, loopsOfImage } from "../../probe/stack.ts";
import { formatSize } from "../../size.ts";
import { isReadOnly } from "../../unit/mount-options.ts";
import type { Footing } from "../layers/footing.ts";
import { openLayers } from "../layers/open.ts";
import type { Scaffold } from "../layers/scaffold.ts";
import { type Outcome, together } from "../outcome.ts";
import { look, type Session } from "../session.ts";
import { attachDisk, partitionOf, readOnlyOptions } from "./disk.ts";
import { dissect } from "./dissection.ts";
import { mountTree } from "./tree.ts";

/** Mounts an image or a disk that has a partition table: as one tree, as its one file system, or each beside the other. */
export async function mountPartitioned(scaffold: Scaffold, footing: Footing, request: MountRequest): Promise<Outcome> {
  const { session } = scaffold;
  const { source } = footing;
  const table = await readPartitions(source, false);
  if (table.scheme === undefined) throw new StcError("it has no partition table for --partition to pick from");
  const asTree = request.partition === undefined && isDiscoverable(table);
  const partitions = asTree ? [] : choose(session, table, request.partition);
  const [only] = partitions.length === 1 ? partitions : [];
  if (!only && request.type)
    throw new StcError("--type does not fit several partitions", { remedy: "Pick one with --partition." });
  const where = only ? request.where : await placeFor(session, source, request, asTree);

  if (asTree && where) {
    if (request.automount)
      throw new StcError("a tree of partitions cannot be automounted", { remedy: "Pick one with --partition." });
    const mounts = await mountTree(scaffold, dissect(footing, table, {}), {
      ...request,
      where,
      named: request.where === undefined ? [where] : [],
    });
    return together(source.what, where, mounts);
  }
  const disk = await attachDisk(scaffold, footing, table, source.kind === "image" && isReadOnly(request.options));
  const mounts: Outcome[] = [];
  for (const partition of partitions) {
    const options = partition.readOnly ? readOnlyOptions(request.options, partition.signature.type) : request.options;
    const beside = only
      ? {}
      : { where: undefined, mediaDir: where, named: request.where === undefined && where ? [where] : [] };
    const own = { ...request, options, ...beside };
    mounts.push(
      await scaffold.mount(own, await openLayers(scaffold, await partitionOf(scaffold, disk, partition), own)),
    );
  }
  return (only && mounts[0]) || together(source.what, where, mounts);
}

function choose({ report }: Session, { partitions }: PartitionTable, wanted: string | undefined): Partition[] {
  const details = partitions.map(({ number, size, name, noAuto, signature: { type, label } }) =>
    [number, formatSize(size), type ?? "empty", label ?? name, noAuto ? "(no-auto)" : ""].join("  ").trimEnd(),
  );
  if (wanted !== undefined) {
    const byNumber = partitions.filter(({ number }) => `${number}` === wanted);
    const found =
      byNumber.length > 0
        ? byNumber
        : partitions.filter(({ name, signature }) => [name, signature.label].includes(wanted));
    if (found.length === 1) return found;
    throw new StcError(
      found.length === 0 ? `it has no partition ${wanted}` : `several partitions are called ${wanted}`,
      { details },
    );
  }
  const automatic = partitions.filter(({ noAuto }) => !noAuto);
  const direct = automatic.filter(
    ({ signature }) => signature.usage === "filesystem" || signature.type === "crypto_LUKS",
  );
  const members = automatic.filter(({ signature }) => signature.usage === "raid");
  if (direct.length === 0 && members.length === 1) return members;
  if (direct.length === 0)
    throw new StcError("it has no partition to mount by itself", {
      details,
      remedy: details.length > 0 ? "Pick one with --partition." : undefined,
    });
  for (const { number, signature } of members)
    report.warn(`partition ${number} (${signature.type}) is left out: open it with --partition=${number}`);
  return direct;
}

/** WHERE, or the name that the disk has in the media directory already, or else the first that is free. */
async function placeFor(session: Session, source: Source, request: MountRequest, asTree: boolean): Promise<string> {
  const seen = look(session);
  const { table } = seen;
  if (request.where !== undefined) return refuseRoot(resolvePath(request.where, table));
  const { what, device } = source;
  const devices = devicesAbove(device ? [device] : await loopsOfImage(what, seen));
  const own = new Set([...seen.ofDevices(devices), ...seen.ofName(what)].map(({ where }) => where));
  const mediaDir = resolvePath(request.mediaDir ?? DEFAULT_MEDIA_DIR, table);
  for (const name of mediaNames({ scope: session.host.scope, kind: source.kind, what, model: device?.model })) {
    const where = resolve(mediaDir, name);
    const there = table.paths.filter((path) => isAtOrBelow(path, where));
    const isFree = there.every((path) => own.has(path)) && (asTree || !table.has(where));
    if (isFree && (table.has(where) || readLink(where) === undefined)) return where;
  }
  throw new StcError("every name for its mount point is taken");
}
