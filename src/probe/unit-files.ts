import type { Host } from "../manager/host.ts";
import { pathUnitName, unescapePath } from "../unit/name.ts";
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
  readonly requires: readonly string[];
}

type Scope = Host["scope"];

/** Reads the mount unit for a path from the manager's folders, which takes neither root nor a bus. */
export function configuredMountAt(where: string, scope: Scope): ConfiguredMount | undefined {
  const name = pathUnitName(where, "mount");
  for (const folder of unitFolders(scope)) {
    const mount = readMountUnit(folder, name);
    if (mount) return mount;
  }
  return undefined;
}

/** Every transient mount unit: also those that failed, or still wait for their device or fsck. */
export function transientMounts(scope: Scope): ConfiguredMount[] {
  const folder = transientFolder(scope);
  return listFolder(folder).flatMap((name) => (name.endsWith(".mount") && readMountUnit(folder, name)) || []);
}

function parseMountUnit(text: string, folder: string, name: string): ConfiguredMount | undefined {
  const expanded = (key: string): string | undefined => valuesIn(text, key).at(-1);
  const what = expanded("What");
  if (what === undefined) return undefined;
  const sourcePath = expanded("SourcePath");
  const origin = folder.endsWith("/transient") ? "transient" : sourcePath?.endsWith("fstab") ? "fstab" : "unit file";
  return {
    where: expanded("Where") ?? unescapePath(name.slice(0, -".mount".length)),
    what,
    type: expanded("Type") || undefined,
    options: expanded("Options") ?? "",
    origin,
    file: sourcePath ?? `${folder}/${name}`,
    requires: valuesIn(text, "Requires"),
  };
}

export function transientFolder(scope: Scope): string {
  return scope === "user" ? `${process.env.XDG_RUNTIME_DIR}/systemd/transient` : "/run/systemd/transient";
}

export function readTransientUnit(name: string, scope: Scope): string | undefined {
  return readText(`${transientFolder(scope)}/${name}`);
}

export function hasTransientUnit(name: string, scope: Scope): boolean {
  return statPath(`${transientFolder(scope)}/${name}`) !== undefined;
}

/** The devices or the file that a layer of ours is built on. */
export function pathsOfLayer(name: string, scope: Scope): string[] {
  return valuesIn(readTransientUnit(name, scope) ?? "", "AssertPathExists").map((path) => path.slice(1));
}

/** The same for these layers and all below them: what a mount rests on, also while they are closed. */
export function pathsBelow(units: readonly string[], scope: Scope): string[] {
  const layers = new Set(units.filter((name) => name.startsWith("stc-")));
  for (const name of layers) {
    const lower = valuesIn(readTransientUnit(name, scope) ?? "", "Requires");
    for (const other of lower) if (other.startsWith("stc-")) layers.add(other);
  }
  return [...new Set([...layers].flatMap((name) => pathsOfLayer(name, scope)))];
}

function valuesIn(text: string, key: string): string[] {
  const lines = text.matchAll(new RegExp(`^[ \\t]*${key}[ \\t]*=(.*)$`, "gm"));
  return [...lines].map(([, value = ""]) => value.trim().replaceAll("%%", "%"));
}

function readMountUnit(folder: string, name: string): ConfiguredMount | undefined {
  // Most are not there, and a stat says so without the cost of an exception.
  const path = `${folder}/${name}`;
  return statPath(path) && parseMountUnit(readText(path) ?? "", folder, name);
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
