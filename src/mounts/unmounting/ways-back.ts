import { hasCode, StcError } from "../../base/error.ts";
import { isRoot } from "../../base/root.ts";
import { isApiMountPoint } from "../../formats/fstab.ts";
import type { Context } from "../../jobs/context.ts";
import { withoutErrorFlags } from "../../probe/file-system-troubles.ts";
import { listFolder, statPath } from "../../probe/files.ts";
import { findFault } from "../../probe/health.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import type { MountEntry } from "../../probe/mountinfo.ts";
import { filesBelow } from "../../probe/related-devices.ts";
import type { MountRecord, SystemMounts } from "../../probe/system-mounts.ts";
import { optionsOfUnit } from "../../probe/unit-source.ts";
import { isBind } from "../../systemd/unit/mount-options.ts";
import type { Unit } from "../../systemd/unit/unit.ts";
import type { WayBack, WayBackOptions } from "./put-back.ts";
import { findWayBack, isInMemory, mountCommand, otherPathOf } from "./put-back.ts";

/** A way back, and whether the mount must be kept alive for it because nothing could make it again. */
export interface PlannedWay extends WayBack {
  readonly isKeptAlive: boolean;
  /** For a file system that has broken: how to have it again for reading, if it cannot be mended. */
  readonly ifUnmended?: WayBack | undefined;
}

/**
 * Finds a way back for each of these places that has one. `going` are all places of the take-down. With `comesBack`
 * a place that has none is refused, and so is a tmpfs that has files.
 */
export async function planWaysBack(
  context: Context,
  places: readonly string[],
  going: ReadonlySet<string>,
  systemMounts: SystemMounts,
  options: WayBackOptions & { readonly comesBack?: boolean | undefined },
): Promise<PlannedWay[]> {
  const { table } = systemMounts;
  const plan = async (where: string): Promise<PlannedWay[]> => {
    const records = systemMounts.at(where);
    const entry = records.at(-1)?.entry;
    const isLastOfMemory = entry !== undefined && isInMemory(entry) && otherPathOf(entry, table, going) === undefined;
    if (options.comesBack) refuseIrreplaceable(where, systemMounts, isLastOfMemory);
    const trouble = options.broken?.get(where);
    // Nothing could be read from a mount that has lost its disk, and the caller knows how to find that again.
    if (trouble === "disk-gone" && !isBindAt(where, going, systemMounts)) return [];
    const way = await findWayBack(context, where, systemMounts, going, options).catch((error: unknown) => {
      if (options.comesBack || !hasCode(error, "conflict")) throw error;
      return undefined;
    });
    if (!way && options.comesBack)
      throw refusal("nothing says how that was mounted, or its source is gone, so it could not be put back");
    const isKeptAlive = (!way || isLastOfMemory) && (await canKeepAlive(records.at(-1), going, table));
    if (isKeptAlive) return [{ where, entry, units: [], layers: [], ...way, isKeptAlive }];
    return way ? [{ ...way, isKeptAlive, ifUnmended: trouble && readOnlyWay(way, records.at(-1)) }] : [];
  };
  return (await Promise.all(places.filter((where) => table.has(where)).map(plan))).flat();
}

/** Whether the mount at a place was made from another one, which comes back before it. */
function isBindAt(where: string, going: ReadonlySet<string>, systemMounts: SystemMounts): boolean {
  const [unit, entry] = [systemMounts.configuredAt(where), systemMounts.table.mountedAt(where).at(-1)];
  return unit
    ? isBind(optionsOfUnit(unit), unit.type)
    : entry !== undefined && otherPathOf(entry, systemMounts.table, going) !== undefined;
}

/** The unit comes back too, without its check, since it keeps the layers and says what was asked for. */
function readOnlyWay(way: WayBack, record: MountRecord | undefined): WayBack | undefined {
  if (!record?.entry || record.devices.length === 0 || way.start?.endsWith(".automount")) return undefined;
  const sound = withoutErrorFlags(record.entry);
  const entry = { ...sound, options: ["ro", ...sound.options.filter((option) => !/^r[ow]$/.test(option))] };
  const command = mountCommand(record, entry, undefined);
  const isCheck = (name: string): boolean => /^(stc-|systemd-)fsck/.test(name);
  const withoutCheck = (unit: Unit): Unit => ({
    ...unit,
    settings: unit.settings.filter(({ name, value }) => !(/^(Requires|After)$/.test(name) && isCheck(value))),
  });
  const units = way.units.filter(({ name }) => !isCheck(name)).map(withoutCheck);
  return command && { ...way, entry, command, units, start: units[0]?.name };
}

export function lostFilesError({ type }: MountEntry): StcError {
  return refusal(`the files in that ${type} would be lost`);
}

function refuseIrreplaceable(where: string, systemMounts: SystemMounts, isLastOfMemory: boolean): void {
  const { table } = systemMounts;
  const cover = table.hiddenBy(where);
  // The path's one unit would stay active for the hidden mount, so systemd could start no other mount there.
  if (cover !== undefined) {
    throw new StcError("conflict", `another mount at that path is hidden by the one on ${cover}`, {
      remedy: `Unmount ${cover} first, or choose another mount point.`,
    });
  }
  const [entry, stacked] = table.mountedAt(where);
  if (stacked) throw refusal("several mounts are stacked there");
  if (isApiMountPoint(where)) throw refusal("systemd mounts that by itself");
  if (entry && isLastOfMemory && listFolder(where).length > 0) throw lostFilesError(entry);
}

/** A bind would wait for a server that hangs, and one of an image would keep the mount busy on which that image lies. */
async function canKeepAlive(
  record: MountRecord | undefined,
  going: ReadonlySet<string>,
  table: MountTable,
): Promise<boolean> {
  if (!record?.entry || !isRoot() || (await findFault(record.entry, table))) return false;
  if (record.devices.flatMap(filesBelow).some((file) => going.has(table.holding(file)))) return false;
  return statPath(record.where)?.isDirectory() === true;
}

function refusal(cause: string): StcError {
  return new StcError("conflict", cause, { remedy: "Unmount it yourself first." });
}
