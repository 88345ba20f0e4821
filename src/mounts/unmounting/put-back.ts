import { writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { StcError } from "../../base/error.ts";
import { eventually } from "../../base/eventually.ts";
import { isAtOrBelow, isDevicePath } from "../../base/paths.ts";
import type { Trouble } from "../../base/trouble.ts";
import type { Context } from "../../jobs/context.ts";
import { copyOfUnit } from "../../jobs/copy-unit.ts";
import { holdUnit } from "../../jobs/hold.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { releaseLayers } from "../../jobs/release.ts";
import { startExisting } from "../../jobs/start-existing.ts";
import { runOnManager, submit } from "../../jobs/submit.ts";
import { cleanUpOrWarn } from "../../jobs/undo.ts";
import { unloadUnits } from "../../jobs/unload.ts";
import { withoutErrorFlags } from "../../probe/file-system-troubles.ts";
import { statPath } from "../../probe/files.ts";
import { isSameFile } from "../../probe/identity.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import type { MountEntry } from "../../probe/mountinfo.ts";
import { hasSource } from "../../probe/same-source.ts";
import type { MountRecord, SystemMounts } from "../../probe/system-mounts.ts";
import type { ConfiguredMount } from "../../probe/unit-files.ts";
import {
  generatedMountAt,
  hasTransientUnit,
  layersBelow,
  readTransientUnit,
  transientFolder,
} from "../../probe/unit-files.ts";
import { optionsOfUnit, sourceOfUnit } from "../../probe/unit-source.ts";
import type { Host } from "../../systemd/bus/host.ts";
import { isLive } from "../../systemd/bus/manager.ts";
import { fileSystem } from "../../systemd/unit/file-systems.ts";
import { isBind, splitOptions } from "../../systemd/unit/mount-options.ts";
import { pathUnitName, unitsAt } from "../../systemd/unit/name.ts";
import { isMountHelperName } from "../../systemd/unit/own-names.ts";
import { setting } from "../../systemd/unit/setting.ts";
import type { Unit } from "../../systemd/unit/unit.ts";
import { settingValues, unitText } from "../../systemd/unit/unit.ts";
import { UnitFile } from "../../systemd/unit/unit-file.ts";
import { restoreOptions } from "../mounting/remount.ts";
import { triggerAutomount } from "../mounting/trigger.ts";

/** What it takes to have a mount again after it has been unmounted. It is plain data, so that a unit can do it too. */
export interface WayBack {
  readonly where: string;
  /** The mount as the kernel had it. An idle automount has none. */
  readonly entry: MountEntry | undefined;
  /** What to give mount(8), for a mount that no unit would make as it was. */
  readonly command?: MountCommand | undefined;
  /** The unit to start. */
  readonly start?: string | undefined;
  /** Copies of the transient units that end with the mount, `start` first. */
  readonly units: readonly Unit[];
  /** The units below it, which must be kept meanwhile: a typed key could not be had again. */
  readonly layers: readonly string[];
}

export interface MountCommand {
  readonly from: string;
  readonly type: string;
  readonly options: readonly string[];
}

export interface WayBackOptions {
  /** Whether a unit from fstab has been rewritten since it mounted, so that starting it would give another mount. */
  readonly isUnitRewritten?: boolean | undefined;
  /** Whether the caller closes the layers too, so that the way back must open them again. */
  readonly closesLayers?: boolean | undefined;
  /** The places whose mounts have broken, each with the code of its trouble. These are made again as they were asked for. */
  readonly broken?: ReadonlyMap<string, Trouble["code"]> | undefined;
}

/** Finds the way to make a mount again from its source, as the kernel has it now. Undefined if there is none. */
export async function findWayBack(
  context: Context,
  where: string,
  systemMounts: SystemMounts,
  going: ReadonlySet<string>,
  { isUnitRewritten, closesLayers = false, broken }: WayBackOptions,
): Promise<WayBack | undefined> {
  const { table } = systemMounts;
  const record = systemMounts.at(where).at(-1);
  const isBroken = broken?.has(where) ?? false;
  // Only a mount that is meant to take writes has the trouble "read-only".
  const wasWritable = broken?.get(where) === "read-only" || undefined;
  const entry = record?.entry && (isBroken ? withoutErrorFlags(record.entry, wasWritable) : record.entry);
  const twin = record?.entry && otherPathOf(record.entry, table, going);
  const isArmed = table.isArmed(where);
  const unit = systemMounts.configuredAt(where);
  // A tmpfs that another mount shows too comes back with its files by a bind, and not by its unit.
  const suitsUnit = unit && !(entry && isInMemory(entry) && twin && !isBoundBy(unit));
  const fits = suitsUnit && (!record?.entry || (isBroken && isBoundBy(unit)) || (await isMadeBy(record, unit, table)));
  const start = unitsAt(where)[isArmed ? 1 : 0];
  if (fits && unit.origin === "transient")
    return { where, entry, start, ...(await copyUnits(context, where, isArmed, entry, closesLayers)) };
  const command = record && entry && !isArmed ? mountCommand(record, entry, twin) : undefined;
  // The layers of a line of fstab may close with the mount, and only its unit opens them again.
  const prefersUnit =
    fits &&
    !isUnitRewritten &&
    (isBroken || unit.requires.some((name) => /^(dev-mapper-|systemd-cryptsetup@)/.test(name)));
  if (command && !prefersUnit) return { where, entry, command, units: [], layers: [] };
  return fits && (!isUnitRewritten || isArmed) ? { where, entry, start, units: [], layers: [] } : undefined;
}

/** Makes the mount again. */
export async function putBack(context: Context, way: WayBack): Promise<void> {
  const { where, entry, command, start } = way;
  if (command) {
    const { from, type, options } = command;
    await runOnManager(context, ["mount", "--mkdir", "--types", type, "--options", options.join(), "--", from, where]);
    // If the manager has not seen this mount yet, starting its unit would put a second one on top.
    const isSeen = async (): Promise<boolean> =>
      (await context.manager.listUnitsByNames([pathUnitName(where, "mount")])).some(isLive);
    if (start !== undefined && (await eventually(isSeen))) await startUnits(context, way, start);
  } else if (start !== undefined) await startUnits(context, way, start);
  if (entry && start?.endsWith(".automount")) await triggerAutomount(context, where, {});
  const made = readMounts(context).table.mountedAt(where).at(-1);
  if (entry && made) await restoreOptions(context, { ...made, options: entry.options });
}

/** Whether the files of a mount end with it, unless another mount shows them too. */
export function isInMemory({ type }: MountEntry): boolean {
  return type === "tmpfs" || type === "ramfs";
}

/** mountinfo does not say how its owners are mapped. */
function isIdMapped({ options }: MountEntry): boolean {
  return options.includes("idmapped");
}

function isBoundBy(unit: ConfiguredMount): boolean {
  return isBind(optionsOfUnit(unit), unit.type);
}

/** A device may have gone, and an image may have been moved or replaced, since its unit mounted it. */
async function isMadeBy(record: MountRecord, unit: ConfiguredMount, table: MountTable): Promise<boolean> {
  if (isBoundBy(unit)) return isSameFile(unit.what, record.where);
  // A helper may show any name for what its unit has asked of it.
  if (record.devices.length === 0 && !isDevicePath(unit.what)) return true;
  const source = await sourceOfUnit(unit, optionsOfUnit(unit), table).catch(() => undefined);
  return source !== undefined && source.kind !== "absent" && (await hasSource(record, source, table, unit.type));
}

/** Another path that shows the very directory which this mount shows, and that does not go with it. */
export function otherPathOf(entry: MountEntry, table: MountTable, going: ReadonlySet<string>): string | undefined {
  const holding = table.sharingSuperblock(entry).filter(
    // Of two mounts that both go, the later one can be made again from the earlier one.
    (other) =>
      isAtOrBelow(entry.root, other.root) &&
      isIdMapped(other) === isIdMapped(entry) &&
      (!going.has(other.where) || table.entries.indexOf(other) < table.entries.indexOf(entry)),
  );
  const paths = holding.map(
    (other) => [other, resolve(`${other.where}/${entry.root.slice(other.root.length)}`)] as const,
  );
  return paths.find(([other, path]) => table.entryHolding(path) === other && !isAtOrBelow(path, entry.where))?.[1];
}

/** mountinfo tells enough of a bind, and of a file system that the kernel mounts from a device, a file or nothing. */
export function mountCommand(
  { what, devices: [device] }: MountRecord,
  entry: MountEntry,
  twin: string | undefined,
): MountCommand | undefined {
  const { root, type, source, options } = entry;
  if (twin) return bindCommand(twin, entry);
  const isWhole = root === "/" || options.includes(`subvol=${root}`);
  if (
    !isWhole ||
    isIdMapped(entry) ||
    type.startsWith("fuse") ||
    (!device && !fileSystem(type)?.nameless && !type.startsWith("nfs"))
  )
    return undefined;
  const own = ["defaults", ...options.filter((option) => option !== "rw")];
  // A loop device that mount(8) has made goes with the mount.
  if (device?.attribute("loop/autoclear") !== "1") return { from: source, type, options: own };
  const part = ["offset", "sizelimit"].map((name) => `${name}=${device.attribute(`loop/${name}`)}`);
  return statPath(what) && { from: what, type, options: [...own, "loop", ...part] };
}

/** Shows at a mount's place what another path shows. */
export function bindCommand(from: string, entry: MountEntry): MountCommand {
  return { from, type: "none", options: ["bind", ...restrictionsOf(entry)] };
}

/** These must hold from the first moment. Any other option can follow by a remount. */
function restrictionsOf({ options }: MountEntry): string[] {
  return ["ro", "nosuid", "nodev", "noexec"].filter((flag) => options.includes(flag));
}

export async function startByName(context: Context, name: string): Promise<void> {
  for (const state of await context.manager.listUnitsByNames([name])) await startExisting(context, state);
}

/** The manager has written each setting to a file. The helpers that are named after the mount point come back too. */
async function copyUnits(
  context: Context,
  where: string,
  isArmed: boolean,
  entry: MountEntry | undefined,
  withLayers: boolean,
): Promise<Pick<WayBack, "units" | "layers">> {
  const [mountName, automountName] = unitsAt(where);
  const mount = await copyOfUnit(context, mountName);
  const units = isArmed
    ? [await copyOfUnit(context, automountName), mount]
    : [entry ? withLiveFlags(mount, entry) : mount];
  const needed = [
    ...new Set(units.flatMap((unit) => [...settingValues(unit, "Requires"), ...settingValues(unit, "Wants")])),
  ];
  const helpers = withLayers ? layersBelow(needed, context.host.scope) : needed.filter(isMountHelperName);
  return {
    units: [...units, ...(await Promise.all(helpers.map((name) => copyOfUnit(context, name))))],
    layers: needed.filter((name) => name.startsWith("stc-") && !helpers.includes(name)),
  };
}

function isStillLoaded(unit: Unit, scope: Host["scope"]): boolean {
  const [file, copy] = [readTransientUnit(unit.name, scope), new UnitFile(unitText(unit))];
  return file !== undefined && ["What", "Type", "Options"].every((key) => file.value(key) === copy.value(key));
}

async function startUnits(context: Context, { where, units, command }: WayBack, start: string): Promise<void> {
  const [main, ...others] = units;
  if (!main) return startByName(context, start);
  const { scope } = context.host;
  // A unit that the target of a line has kept loaded needs no reload, which systemd refuses while /run is nearly full.
  if (units.every((unit) => isStillLoaded(unit, scope))) return startByName(context, start);
  await unloadUnits(context, [...unitsAt(where), ...others.map(({ name }) => name)]);
  // A layer that another mount needs has never stopped.
  const gone: [Unit, ...Unit[]] = [main, ...others.filter(({ name }) => !hasTransientUnit(name, scope))];
  // A mount that is back by a command works without its unit too, so a reload that is refused does not fail it.
  if (command) await cleanUpOrWarn(context, (later) => startFromFiles(later, gone));
  else if (scope === "system" && generatedMountAt(where)) await startFromFiles(context, gone);
  else if (!(await submit(context, gone))) throw new StcError("conflict", "its unit's name is taken");
}

/**
 * The manager refuses a transient unit whose name a line of fstab or a mount has already. A file in its folder for
 * transient units still takes precedence, as the old one did.
 */
async function startFromFiles(context: Context, units: readonly [Unit, ...Unit[]]): Promise<void> {
  const helpers = units.filter(({ type }) => type === "service");
  const hold = holdUnit(
    [],
    helpers.map(({ name }) => name),
  );
  if (helpers.length > 0) await submit(context, [hold, ...helpers]);
  try {
    for (const unit of units.filter((one) => !helpers.includes(one)))
      writeFileSync(`${transientFolder(context.host.scope)}/${unit.name}`, unitText(unit));
    await context.manager.reload();
    await startByName(context, units[0].name);
  } finally {
    await releaseLayers(context, [hold.name]);
  }
}

/** A remount may have changed the mount since its unit was written. */
function withLiveFlags(unit: Unit, entry: MountEntry): Unit {
  const given = splitOptions(settingValues(unit, "Options").at(-1) ?? "");
  // A file system that is mounted elsewhere too can be mounted only with the access that it has there.
  const isWritable = !entry.superblockReadOnly && !isBind(given, undefined);
  const options = [...given, ...restrictionsOf(entry).filter((flag) => !given.includes(flag))];
  const live = options.filter((option) => option !== "ro" || !isWritable).join();
  if (live === given.join()) return unit;
  return {
    ...unit,
    settings: [
      ...unit.settings.filter(({ name }) => name !== "Options"),
      setting("mount", "Options", live || "defaults"),
    ],
  };
}
