import { unescapeOctal } from "../base/bytes.ts";
import type { Holder } from "../base/holders.ts";
import type { BlockDevice } from "./block-device.ts";
import { detachedMountUsers, usesMount } from "./detached-mounts.ts";
import { listFolder, processFolders, readLink, readText } from "./files.ts";
import type { MountTable } from "./mount-table.ts";
import { describeProcesses, mountsSeenBy } from "./processes.ts";

const ON_DETACHED_MOUNT = "file or directory on a detached mount";

/** Who still uses a mount that has been detached. Its ID finds them also if its device is gone. */
export function holdersOfDetachedMount(id: number): Promise<Holder[]> {
  return processHolders((folder) => (usesMount(folder, id) ? [ON_DETACHED_MOUNT] : []));
}

/** Who holds devices that are not mounted here: by an open node, a mount in another namespace, swap or a mapping. */
export async function holdersOfDevices(devices: readonly BlockDevice[], table: MountTable): Promise<Holder[]> {
  const names = new Set(devices.flatMap((device) => [device.node, device.path]));
  const numbers = new Set(devices.map((device) => device.devnum));
  const ownNamespace = readLink("/proc/self/ns/mnt");
  const namespaces = new Set([ownNamespace]);
  const detached = await detachedMountUsers(table);

  const processes = await processHolders((folder) => {
    const holds = openFiles(folder).flatMap((target) => (names.has(target) ? `open device ${target}` : []));
    const namespace = readLink(`${folder}/ns/mnt`);
    if (detached.get(folder)?.some((devnum) => numbers.has(devnum))) holds.push(ON_DETACHED_MOUNT);
    if (namespaces.has(namespace)) return holds;
    namespaces.add(namespace);
    const ours = mountsSeenBy(folder).filter((entry) => numbers.has(entry.devnum) || names.has(entry.source));
    return [...holds, ...ours.map((entry) => `mounted at ${entry.where} in its own mount namespace`)];
  });

  const kernel = [
    ...activeSwaps().flatMap((path) => (names.has(path) ? `swap on ${path}` : [])),
    ...devices.flatMap((device) => device.holders.map((holder) => `${holder.path} on ${device.path}`)),
  ];
  return [...processes, ...kernel.map((hold) => ({ command: "kernel", hold }))];
}

export function activeSwaps(): string[] {
  const lines = (readText("/proc/swaps") ?? "").split("\n").slice(1, -1);
  return lines.map((line) => unescapeOctal(line.split(/\s/, 1)[0] ?? ""));
}

function processHolders(holdsOf: (folder: string) => string[]): Promise<Holder[]> {
  return describeProcesses(processFolders().map((folder) => ({ folder, holds: holdsOf(folder) })));
}

function openFiles(folder: string): string[] {
  return listFolder(`${folder}/fd`).flatMap((fd) => readLink(`${folder}/fd/${fd}`) ?? []);
}
