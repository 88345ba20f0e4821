import type { Host } from "../manager/host.ts";
import { pathUnitName, unescapePath } from "../unit/name.ts";
import { listFolder, readText } from "./files.ts";

/** A mount unit's settings. Once it is mounted, the manager shows the kernel's What= and Options= in their place. */
export interface ConfiguredMount {
  readonly where: string;
  readonly what: string;
  readonly type: string | undefined;
  readonly options: string;
  readonly origin: "transient" | "fstab" | "unit file";
  /** The unit file, or the fstab that it was generated from. */
  readonly file: string;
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
  const [folder = ""] = unitFolders(scope);
  return listFolder(folder).flatMap((name) => (name.endsWith(".mount") && readMountUnit(folder, name)) || []);
}

export function parseMountUnit(text: string, folder: string, name: string): ConfiguredMount | undefined {
  const value = (key: string): string | undefined =>
    [...text.matchAll(new RegExp(`^[ \\t]*${key}[ \\t]*=(.*)$`, "gm"))].at(-1)?.[1]?.trim();
  const expanded = (key: string): string | undefined => value(key)?.replaceAll("%%", "%");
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
  };
}

function readMountUnit(folder: string, name: string): ConfiguredMount | undefined {
  return parseMountUnit(readText(`${folder}/${name}`) ?? "", folder, name);
}

/** In systemd's order of precedence, the transient folder first. */
function unitFolders(scope: Scope): string[] {
  const { XDG_RUNTIME_DIR: runtime, XDG_CONFIG_HOME: config, HOME: home } = process.env;
  const run = scope === "user" ? `${runtime}/systemd` : "/run/systemd";
  const own = scope === "user" ? [`${config ?? `${home}/.config`}/systemd/user`] : [];
  return [
    `${run}/transient`,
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
