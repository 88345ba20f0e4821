import { basename, dirname } from "node:path";
import { withoutRootLink } from "../base/paths.ts";
import { trace } from "../base/trace.ts";
import type { Host } from "../systemd/bus/host.ts";
import { pathUnitName, unescapePath } from "../systemd/unit/name.ts";
import { isDeviceLayerName } from "../systemd/unit/own-names.ts";
import { UnitFile } from "../systemd/unit/unit-file.ts";
import { listFolder, readText, statPath } from "./files.ts";

/** A mount unit's settings. Once it is mounted, the manager shows the kernel's What= and Options= in their place. */
export interface ConfiguredMount {
  readonly where: string;
  readonly what: string;
  readonly type: string | undefined;
  readonly options: string;
  readonly origin: "transient" | "fstab" | "unit file";
  /** The unit file, or the fstab that it was generated from. */
  readonly file: string;
  readonly fragment: string;
  readonly requires: readonly string[];
}

type Scope = Host["scope"];

const GENERATOR_FOLDER = "/run/systemd/generator";

/** Reads the mount unit for a path, with its drop-ins, from the manager's folders. This takes neither root nor a bus. */
export function configuredMountAt(where: string, scope: Scope): ConfiguredMount | undefined {
  const name = pathUnitName(where, "mount");
  const existing = (suffix: string): string[] =>
    // Most are not there, and a stat says so without the cost of an exception.
    unitFolders(scope).flatMap((folder) =>
      statPath(`${folder}/${name}${suffix}`) ? `${folder}/${name}${suffix}` : [],
    );
  const [fragment] = existing("");
  if (fragment === undefined) return undefined;
  // Of two drop-ins with one name, that of the earlier folder counts.
  const dropIns = new Map(
    existing(".d")
      .reverse()
      .flatMap((folder) => listFolder(folder).map((file) => [file, `${folder}/${file}`] as const)),
  );
  const files = [...dropIns.keys()].filter((file) => file.endsWith(".conf")).sort();
  return readMountUnit(
    fragment,
    files.flatMap((file) => dropIns.get(file) ?? []),
  );
}

/** The unit that systemd-fstab-generator wrote for a path, whether or not another file overrides it. */
export function generatedMountAt(where: string): ConfiguredMount | undefined {
  const mount = readMountUnit(`${GENERATOR_FOLDER}/${pathUnitName(where, "mount")}`);
  return mount?.origin === "fstab" ? mount : undefined;
}

export function hasGeneratedUnit(name: string): boolean {
  return statPath(`${GENERATOR_FOLDER}/${name}`) !== undefined;
}

/** Every transient mount unit: also those that failed, or still wait for their device or fsck. */
export function transientMounts(scope: Scope): ConfiguredMount[] {
  return mountsIn(transientFolder(scope));
}

/** The mount units that the administrator has written as files. */
export function writtenMounts(): ConfiguredMount[] {
  return ["/etc/systemd/system", "/run/systemd/system"].flatMap(mountsIn);
}

function mountsIn(folder: string): ConfiguredMount[] {
  return listFolder(folder).flatMap((name) => (name.endsWith(".mount") && readMountUnit(`${folder}/${name}`)) || []);
}

export function readMountUnit(fragment: string, dropIns: readonly string[] = []): ConfiguredMount | undefined {
  trace("probe", fragment, ...dropIns);
  const unit = new UnitFile([fragment, ...dropIns].map((file) => readText(file) ?? "").join("\n"));
  const what = unit.value("What");
  if (what === undefined) return undefined;
  const sourcePath = unit.value("SourcePath");
  const isTransient = dirname(fragment).endsWith("/transient");
  return {
    where: unit.value("Where") ?? unescapePath(basename(fragment, ".mount")),
    what: withoutRootLink(what),
    type: unit.value("Type") || undefined,
    options: unit.value("Options") ?? "",
    origin: isTransient ? "transient" : sourcePath?.endsWith("fstab") ? "fstab" : "unit file",
    file: sourcePath ?? fragment,
    fragment,
    requires: unit.units("Requires"),
  };
}

export function transientFolder(scope: Scope): string {
  return scope === "user" ? `${process.env.XDG_RUNTIME_DIR}/systemd/transient` : "/run/systemd/transient";
}

export function readTransientUnit(name: string, scope: Scope): UnitFile | undefined {
  const text = readText(`${transientFolder(scope)}/${name}`);
  return text === undefined ? undefined : new UnitFile(text);
}

export function hasTransientUnit(name: string, scope: Scope): boolean {
  return statPath(`${transientFolder(scope)}/${name}`) !== undefined;
}

export function hasLayerUnits(scope: Scope): boolean {
  return listFolder(transientFolder(scope)).some(isDeviceLayerName);
}

/** The devices or the file that a layer of ours is built on. */
export function pathsOfLayer(name: string, scope: Scope): string[] {
  return (readTransientUnit(name, scope)?.values("AssertPathExists") ?? []).map((path) => path.slice(1));
}

/** The same for these layers and all below them: what a mount is built on, also while they are closed. */
export function pathsBelow(units: readonly string[], scope: Scope): string[] {
  return [...new Set(layersBelow(units, scope).flatMap((name) => pathsOfLayer(name, scope)))];
}

/** Whether a device may be that of a layer, by its name alone. */
export function mayBeLayerPath(path: string): boolean {
  return /^\/dev\/(mapper\/|dm-|md|nbd|loop[1-9]\d{3})/.test(path);
}

/** The device or file at the bottom of these layers, by way of the first one of each. */
export function lowestPath(units: readonly string[], scope: Scope): string | undefined {
  const layer = units.find((name) => isDeviceLayerName(name) && pathsOfLayer(name, scope).length > 0);
  if (layer === undefined) return undefined;
  return lowestPath(readTransientUnit(layer, scope)?.units("Requires") ?? [], scope) ?? pathsOfLayer(layer, scope)[0];
}

/** Those of these units that are ours, and all of ours that they require. */
export function layersBelow(units: readonly string[], scope: Scope): string[] {
  const layers = new Set(units.filter((name) => name.startsWith("stc-")));
  for (const name of layers) {
    const lower = readTransientUnit(name, scope)?.units("Requires") ?? [];
    for (const other of lower) if (other.startsWith("stc-")) layers.add(other);
  }
  return [...layers];
}

/** In systemd's order of precedence, the transient folder first. */
function unitFolders(scope: Scope): string[] {
  const { XDG_RUNTIME_DIR: runtime, XDG_CONFIG_HOME: config, HOME: home } = process.env;
  const run = scope === "user" ? `${runtime}/systemd` : "/run/systemd";
  const own = scope === "user" ? [`${config ?? `${home}/.config`}/systemd/user`] : [];
  return [
    transientFolder(scope),
    `${run}/generator.early`,
    ...own,
    `/etc/systemd/${scope}`,
    `${run}/${scope}`,
    `${run}/generator`,
    `/usr/local/lib/systemd/${scope}`,
    `/usr/lib/systemd/${scope}`,
    `/lib/systemd/${scope}`,
    `${run}/generator.late`,
  ];
}
