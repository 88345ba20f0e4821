import { resolve } from "node:path";
import { isAtOrBelow } from "../../base/paths.ts";
import { findProgram, runProgram } from "../../base/run.ts";
import { isSameFile } from "../../probe/identity.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import type { MountEntry } from "../../probe/mountinfo.ts";
import { hasSource } from "../../probe/same-source.ts";
import type { Source } from "../../probe/source.ts";
import type { MountRecord } from "../../probe/system-mounts.ts";
import type { ConfiguredMount } from "../../probe/unit-files.ts";
import { fileSystem, isSameType } from "../../systemd/unit/file-systems.ts";
import { hasOption, isBind, lastValue, splitOptions } from "../../systemd/unit/mount-options.ts";
import { otherPart, selectSamePart } from "./source-part.ts";
import type { Difference, WantedMount } from "./wanted.ts";

const OTHER_SOURCE: Difference = { kind: "source", reason: "with another source" };

/**
 * The part of compareMount that asks what is mounted: the source, which part of it, and as what type. Undefined means
 * that all three are as wanted. `record` has no `entry` if it is only a unit's, and nothing is mounted now.
 */
export async function compareSource(
  wanted: WantedMount,
  record: MountRecord,
  table: MountTable,
  unit: ConfiguredMount | undefined,
): Promise<Difference | undefined> {
  const { source, type, options } = wanted;
  const { entry } = record;
  if (!source) return undefined;
  const given = splitOptions(unit?.options ?? "");
  const unitSelectsSame = unit !== undefined && selectSamePart(given, options);
  if (source.kind === "bind" && entry) return isBoundFrom(source.what, entry, table) ? undefined : OTHER_SOURCE;
  // A helper may mount anything under any name, as mount.storage does. Then only its unit tells what it was asked for.
  const isHelpers = type !== undefined && unit?.type === type && unit.what === source.what && source.kind === "other";
  if (isHelpers && unitSelectsSame && hasHelper(type)) return undefined;

  // The source of a tmpfs is only a name, which a line of fstab need not repeat.
  const hasAnyName = source.kind === "other" && wanted.anyOptions && entry && fileSystem(type)?.nameless;
  if (!hasAnyName && !(await hasSource(record, source, table, type))) return OTHER_SOURCE;
  if (!entry && (source.kind === "bind") !== isBind(given, unit?.type)) return OTHER_SOURCE;
  if (source.kind !== "bind" && type && record.type && !isSameType(type, record.type)) {
    return { kind: "type", reason: `of the type ${record.type}` };
  }
  if (!entry) return unitSelectsSame ? undefined : { kind: "source", reason: "with another part of that source" };
  const part = await mountedPart(wanted, source, record, entry, unitSelectsSame && unit?.origin === "transient");
  return part === undefined ? undefined : { kind: "source", reason: `with another part of that source (${part})` };
}

/** Names the part that is mounted, unless it is the wanted one. `isOwn` says that stc's unit asked for that same part. */
async function mountedPart(
  { options }: WantedMount,
  source: Source,
  { devices: [device], what }: MountRecord,
  entry: MountEntry,
  isOwn: boolean,
): Promise<string | undefined> {
  // The kernel's spelling of an overlay's layers has changed over time, so the unit counts too.
  if (entry.type === "overlay" && isOwn) return undefined;
  // A share may have any directory for its root, whereas a new tmpfs has "/".
  const mayHaveAnyRoot = source.kind === "other" && !["overlay", "tmpfs"].includes(entry.type);
  if (mayHaveAnyRoot) return undefined;
  const loop = device?.backingFile === what && device.devnum !== source.device?.devnum ? device : undefined;
  const range = loop
    ? ["offset", "sizelimit"].map((name) => `${name}=${loop.attribute(`loop/${name}`)}`)
    : device && [];
  if (entry.type !== "btrfs" || hasOption(options, "subvol", "subvolid"))
    return otherPart(options, { ...entry, range });
  // Our own mount got the subvolume that was the default then.
  const id = isOwn ? lastValue(entry.options, "subvolid") : await defaultSubvolume(entry);
  return otherPart(options, { ...entry, range, defaultSubvolume: id });
}

/** A bind that covers its own source can be compared only with the mount below it. */
function isBoundFrom(path: string, entry: MountEntry, table: MountTable): boolean {
  if (!isAtOrBelow(path, entry.where)) return !table.isBehindIdle(path) && isSameFile(path, entry.where);
  const parent = table.parentOf(entry);
  return parent?.devnum === entry.devnum && resolve(`${parent.root}/${path.slice(parent.where.length)}`) === entry.root;
}

/** Where btrfs(8) cannot say, the top level is taken to be the default, as it is unless someone has changed that. */
async function defaultSubvolume({ where }: MountEntry): Promise<string> {
  const answer = findProgram("btrfs") && (await runProgram(["btrfs", "subvolume", "get-default", where])).stdout;
  return /^ID (\d+)/.exec(answer ?? "")?.[1] ?? "5";
}

/** mount(8) tries mount.fuse.sshfs, and then mount.fuse. */
function hasHelper(type: string): boolean {
  return [type, type.replace(/\..*/, "")].some((name) => findProgram(`mount.${name}`));
}
