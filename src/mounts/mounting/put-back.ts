import { writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { StcError } from "../../base/error.ts";
import { isAtOrBelow, isDevicePath } from "../../base/paths.ts";
import { isApiMountPoint } from "../../formats/fstab.ts";
import type { Context } from "../../jobs/context.ts";
import { copyOfUnit } from "../../jobs/copy-unit.ts";
import { holdUnit } from "../../jobs/hold.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { releaseLayers } from "../../jobs/release.ts";
import { startExisting } from "../../jobs/start-existing.ts";
import { runOnManager, submit } from "../../jobs/submit.ts";
import { unloadUnits } from "../../jobs/unload.ts";
import { listFolder, statPath } from "../../probe/files.ts";
import { isSameFile } from "../../probe/identity.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import type { MountEntry } from "../../probe/mountinfo.ts";
import type { MountRecord, SystemMounts } from "../../probe/system-mounts.ts";
import type { ConfiguredMount } from "../../probe/unit-files.ts";
import { generatedMountAt, transientFolder } from "../../probe/unit-files.ts";
import { fileSystem } from "../../systemd/unit/file-systems.ts";
import { isBind, splitOptions } from "../../systemd/unit/mount-options.ts";
import { unitsAt } from "../../systemd/unit/name.ts";
import { isMountHelperName } from "../../systemd/unit/own-names.ts";
import { setting } from "../../systemd/unit/setting.ts";
import type { Unit } from "../../systemd/unit/unit.ts";
import { settingValues, unitText } from "../../systemd/unit/unit.ts";
import { triggerAutomount } from "./activate.ts";
import { restoreOptions } from "./remount.ts";

/** What it takes to have a mount again after it has been unmounted. */
export interface PutBack {
  /** The units below it, which must be kept meanwhile: a typed key could not be had again. */
  readonly layers: readonly string[];
  run(context: Context): Promise<unknown>;
}

/**
 * Finds the way to make a mount again as the kernel has it now, or throws if there is none. `isUnitCurrent` says that a
 * unit from fstab has not been rewritten since it mounted.
 */
export async function planPutBack(
  context: Context,
  where: string,
  systemMounts: SystemMounts,
  isUnitCurrent: boolean,
): Promise<PutBack> {
  const { table } = systemMounts;
  const [record, stacked] = systemMounts.at(where);
  const entry = record?.entry;
  if (stacked) throw refusal("several mounts are stacked there");
  if (isApiMountPoint(where)) throw refusal("systemd mounts that by itself");
  const twin = entry && otherPathOf(entry, table);
  const isInMemory = /^(tmpfs|ramfs)$/.test(entry?.type ?? "");
  if (isInMemory && !twin && listFolder(where).length > 0)
    throw refusal(`the files in that ${entry?.type} would be lost`);

  const isArmed = table.isArmed(where);
  const unit = systemMounts.configuredAt(where);
  const isBound = isBind(splitOptions(unit?.options ?? ""), unit?.type);
  const unitFits =
    unit &&
    (!record || !entry || (isBound ? isSameFile(unit.what, where) : !(isInMemory && twin) && isSourceOf(unit, record)));
  const command = record && entry && !isArmed ? mountCommand(record, entry, twin) : undefined;
  const way =
    unitFits && unit.origin === "transient"
      ? await byTransientUnits(context, where, isArmed, entry)
      : command
        ? { layers: [], run: (later: Context) => runOnManager(later, command) }
        : unitFits && (isUnitCurrent || isArmed)
          ? { layers: [], run: (later: Context) => startByName(later, unitsAt(where)[isArmed ? 1 : 0]) }
          : undefined;
  if (!way) throw refusal("nothing says how that was mounted, or its source is gone, so it could not be put back");
  return {
    layers: way.layers,
    async run(later) {
      await way.run(later);
      if (entry && isArmed) await triggerAutomount(later, where, {});
      const made = readMounts(later).table.mountedAt(where).at(-1);
      if (entry && made) await restoreOptions(later, { ...made, options: entry.options });
    },
  };
}

/** A device may have gone, and an image may have been moved or replaced, since its unit mounted it. */
function isSourceOf(unit: ConfiguredMount, { what, devices: [device] }: MountRecord): boolean {
  if (isDevicePath(unit.what)) return statPath(unit.what) !== undefined;
  return device?.backingFile !== what || isSameFile(unit.what, what);
}

/** Another path that shows the very directory which this mount shows, and that does not go with it. */
function otherPathOf(entry: MountEntry, table: MountTable): string | undefined {
  const holding = table.sharingSuperblock(entry).filter(({ root }) => isAtOrBelow(entry.root, root));
  const paths = holding.map(
    (other) => [other, resolve(`${other.where}/${entry.root.slice(other.root.length)}`)] as const,
  );
  return paths.find(([other, path]) => table.entryHolding(path) === other && !isAtOrBelow(path, entry.where))?.[1];
}

/** mountinfo tells enough of a bind, and of a file system that the kernel mounts from a device, a file or nothing. */
function mountCommand(
  { what, where, devices: [device] }: MountRecord,
  entry: MountEntry,
  twin: string | undefined,
): string[] | undefined {
  const { root, type, source, options } = entry;
  const command = (flags: readonly string[], from: string, ...more: string[]): string[] => [
    "mount",
    ...more,
    "--options",
    flags.join(),
    "--",
    from,
    where,
  ];
  if (twin) return command(["bind", ...restrictionsOf(entry)], twin);
  const isWhole = root === "/" || options.includes(`subvol=${root}`);
  if (!isWhole || type.startsWith("fuse") || (!device && !fileSystem(type)?.nameless && !type.startsWith("nfs")))
    return undefined;
  const own = ["defaults", ...options.filter((option) => option !== "rw")];
  // A loop device that mount(8) has made goes with the mount.
  if (device?.attribute("loop/autoclear") !== "1") return command(own, source, "--types", type);
  const part = ["offset", "sizelimit"].map((name) => `${name}=${device.attribute(`loop/${name}`)}`);
  return statPath(what) && command([...own, "loop", ...part], what, "--types", type);
}

/** These must hold from the first moment. Any other option can follow by a remount. */
function restrictionsOf({ options }: MountEntry): string[] {
  return ["ro", "nosuid", "nodev", "noexec"].filter((flag) => options.includes(flag));
}

async function startByName(context: Context, name: string): Promise<void> {
  for (const state of await context.manager.listUnitsByNames([name])) await startExisting(context, state);
}

/** The manager has written each setting to a file. The helpers that are named after the mount point come back too. */
async function byTransientUnits(
  context: Context,
  where: string,
  isArmed: boolean,
  entry: MountEntry | undefined,
): Promise<PutBack> {
  const [mountName, automountName] = unitsAt(where);
  const mount = await copyOfUnit(context, mountName);
  const units: [Unit, ...Unit[]] = isArmed
    ? [await copyOfUnit(context, automountName), mount]
    : [entry ? withLiveFlags(mount, entry) : mount];
  const needed = new Set(
    units.flatMap((unit) => [...settingValues(unit, "Requires"), ...settingValues(unit, "Wants")]),
  );
  const helpers = [...needed].filter(isMountHelperName);
  units.push(...(await Promise.all(helpers.map((name) => copyOfUnit(context, name)))));
  return {
    layers: [...needed].filter((name) => name.startsWith("stc-") && !helpers.includes(name)),
    async run(later) {
      await unloadUnits(later, [mountName, automountName, ...helpers]);
      if (later.host.scope === "system" && generatedMountAt(where)) await startOverLine(later, units);
      else if (!(await submit(later, units))) throw new StcError("conflict", "its unit's name is taken");
    },
  };
}

/**
 * Since --persist has written its line, the manager refuses a transient unit of that name. A file in its folder for
 * transient units still takes precedence over the line's unit, as the old one did.
 */
async function startOverLine(context: Context, units: readonly [Unit, ...Unit[]]): Promise<void> {
  const helpers = units.filter(({ type }) => type === "service");
  const hold = holdUnit(
    [],
    helpers.map(({ name }) => name),
  );
  if (helpers.length > 0) await submit(context, [hold, ...helpers]);
  try {
    for (const unit of units.filter((one) => !helpers.includes(one)))
      writeFileSync(`${transientFolder("system")}/${unit.name}`, unitText(unit));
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

function refusal(cause: string): StcError {
  return new StcError("conflict", cause, { remedy: "Unmount it yourself first." });
}
