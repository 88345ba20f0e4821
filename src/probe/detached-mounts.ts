import { runProgram } from "../base/run.ts";
import { formatDevnum } from "./block-device.ts";
import { processFolders, readLink } from "./files.ts";
import type { MountTable } from "./mount-table.ts";
import { linksOf, mountIdOf } from "./processes.ts";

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

/** A mount is often detached because it hangs, so a child asks, and only for what the kernel has cached. */
async function deviceOf(link: string): Promise<string> {
  const { stdout } = await runProgram(["stat", "--dereference", "--cached=always", "--format=%d", link], {
    timeout: 3000,
  });
  return formatDevnum(Number(stdout));
}
