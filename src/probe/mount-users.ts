import { closeSync } from "node:fs";
import { runProgram } from "../base/run.ts";
import { formatDevnum } from "./block-device.ts";
import { listFolder, openPathOnly, processFolders, readLink, readText } from "./files.ts";
import type { MountTable } from "./mount-table.ts";

/**
 * The processes of this mount namespace that use mounts which mountinfo no longer shows, as after a lazy unmount. Maps
 * each one's folder in /proc to the device numbers of those mounts.
 */
export async function detachedMountUsers(table: MountTable): Promise<Map<string, string[]>> {
  const listed = new Set(table.entries.map((entry) => entry.id));
  const ownNamespace = readLink("/proc/self/ns/mnt");

  const devices = new Map<number, Promise<string>>();
  const users = new Map<string, Promise<string>[]>();
  for (const folder of processFolders().filter((one) => readLink(`${one}/ns/mnt`) === ownNamespace)) {
    for (const link of linksOf(folder)) {
      const mount = mountIdOf(link);
      if (mount === undefined || listed.has(mount)) continue;
      const device = devices.get(mount) ?? deviceOf(link);
      devices.set(mount, device);
      users.set(folder, [...(users.get(folder) ?? []), device]);
    }
  }
  return new Map(await Promise.all([...users].map(async ([folder, all]) => [folder, await Promise.all(all)] as const)));
}

/** Whether the process with this folder in /proc uses the mount with this ID, which may be detached. */
export function usesMount(folder: string, id: number): boolean {
  return linksOf(folder).some((link) => mountIdOf(link) === id);
}

/**
 * The first of these mount points that is sure to be busy: a process that belongs to none of the units `except` uses
 * it. Mount IDs tell, since the same path may be another mount for another process.
 */
export function findBusyMount(
  mountPoints: readonly string[],
  table: MountTable,
  except: readonly string[],
): string | undefined {
  const byId = new Map(mountPoints.flatMap((where) => table.mountedAt(where).map(({ id }) => [id, where] as const)));
  const places = new Set(mountPoints);
  const mayBeInside = (link: string): boolean => places.has(table.holding(readLink(link) ?? "/"));
  for (const folder of processFolders()) {
    const where = linksOf(folder)
      .filter(mayBeInside)
      .map((link) => byId.get(mountIdOf(link) ?? -1))
      .find(Boolean);
    const groups = where === undefined ? [] : (readText(`${folder}/cgroup`) ?? "").split(/[/\n]/);
    if (where !== undefined && !except.some((unit) => groups.includes(unit))) return where;
  }
  return undefined;
}

function linksOf(folder: string): string[] {
  return ["cwd", "exe", ...listFolder(`${folder}/fd`).map((fd) => `fd/${fd}`)].map((name) => `${folder}/${name}`);
}

function mountIdOf(link: string): number | undefined {
  const target = readLink(link);
  const place = target?.startsWith("/") && !target.startsWith("/memfd:") ? openPathOnly(link) : undefined;
  if (place) closeSync(place.file);
  return place?.mount;
}

/** A mount is often detached because it hangs, so a child asks, and only for what the kernel has cached. */
async function deviceOf(link: string): Promise<string> {
  const { stdout } = await runProgram(["stat", "--dereference", "--cached=always", "--format=%d", link], {
    timeout: 3000,
  });
  return formatDevnum(Number(stdout));
}
