import { basename } from "node:path";
import { unescapeOctal } from "../base/bytes.ts";
import type { Holder } from "../base/holders.ts";
import { isAtOrBelow } from "../base/paths.ts";
import type { BlockDevice } from "./block-device.ts";
import { attempt, listFolder, processFolders, readAttribute, readLink, readText } from "./files.ts";
import { attachedLoops } from "./loops.ts";
import type { MountTable } from "./mount-table.ts";
import { detachedMountUsers, usesMount } from "./mount-users.ts";
import { parseMountinfo } from "./mountinfo.ts";
import { userNames } from "./users.ts";

const MAX_HOLDS_PER_PROCESS = 3;
const ON_DETACHED_MOUNT = "file or directory on a detached mount";

/** Who holds the file system at a path. It reads links in /proc and never the file system, which may be dead. */
export async function holdersOfMount(where: string, table: MountTable): Promise<Holder[]> {
  const inside = (path: string | undefined): path is string =>
    path !== undefined && isAtOrBelow(path, where) && table.holding(path) === where;
  const relative = (path: string): string => (path === where ? "." : path.slice(where.length + 1));
  const sockets = boundSockets(inside);

  const processes = await scanProcesses((folder) => {
    const links = { cwd: "working directory", root: "root directory", exe: "running program" };
    const holds = Object.entries(links).flatMap(([link, hold]) => (inside(readLink(`${folder}/${link}`)) ? hold : []));
    for (const target of openFiles(folder)) {
      if (inside(target)) holds.push(`open file ${relative(target)}`);
      const socket = sockets.get(target);
      if (socket !== undefined) holds.push(`socket ${relative(socket)}`);
    }
    const program = readLink(`${folder}/exe`);
    for (const [, path] of (readText(`${folder}/maps`) ?? "").matchAll(/^\S+ \S+ \S+ \S+ \d+ +(\/.*)$/gm)) {
      if (inside(path) && path !== program) holds.push(`mapped file ${relative(path)}`);
    }
    return holds;
  });

  const kernel = [
    ...attachedLoops().flatMap(({ node, backingFile: file }) => (inside(file) ? `${node} on ${relative(file)}` : [])),
    ...activeSwaps().flatMap((file) => (inside(file) ? `swap file ${relative(file)}` : [])),
    ...nfsExports().flatMap((path) => (inside(path) ? `NFS export ${path}` : [])),
    ...table.mountsInside(where).map((path) => `mount ${path}`),
  ];
  return [...processes, ...kernel.map((hold) => ({ command: "kernel", hold }))];
}

/** Who still uses a mount that has been detached. Its ID finds them also if its device is gone. */
export function holdersOfDetachedMount(id: number): Promise<Holder[]> {
  return scanProcesses((folder) => (usesMount(folder, id) ? [ON_DETACHED_MOUNT] : []));
}

/** Who holds devices that are not mounted here: by an open node, a mount in another namespace, swap or a mapping. */
export async function holdersOfDevices(devices: readonly BlockDevice[], table: MountTable): Promise<Holder[]> {
  const names = new Set(devices.flatMap((device) => [device.node, device.path]));
  const numbers = new Set(devices.map((device) => device.devnum));
  const ownNamespace = readLink("/proc/self/ns/mnt");
  const namespaces = new Set([ownNamespace]);
  const detached = await detachedMountUsers(table);

  const processes = await scanProcesses((folder) => {
    const holds = openFiles(folder).flatMap((target) => (names.has(target) ? `open device ${target}` : []));
    const namespace = readLink(`${folder}/ns/mnt`);
    if (detached.get(folder)?.some((devnum) => numbers.has(devnum))) holds.push(ON_DETACHED_MOUNT);
    if (namespaces.has(namespace)) return holds;
    namespaces.add(namespace);
    const mounts = attempt(() => parseMountinfo(readText(`${folder}/mountinfo`) ?? "", folder)) ?? [];
    const ours = mounts.filter((entry) => numbers.has(entry.devnum) || names.has(entry.source));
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

async function scanProcesses(holdsOf: (folder: string) => string[]): Promise<Holder[]> {
  const all = processFolders()
    .map((folder) => ({ pid: basename(folder), holds: [...new Set(holdsOf(folder))] }))
    .filter(({ holds }) => holds.length > 0);
  // A command inherits its shell's working directory, and naming both would be noise.
  const found = all
    .filter(({ pid }) => all.length === 1 || Number(pid) !== process.pid)
    .map((one) => ({ ...one, uid: /^Uid:\s+(\d+)/m.exec(readText(`/proc/${one.pid}/status`) ?? "")?.[1] ?? "0" }));
  const users = await userNames(found.map(({ uid }) => uid));
  return found.map(({ pid, holds, uid }) => {
    const more = holds.length - MAX_HOLDS_PER_PROCESS;
    return {
      pid: Number(pid),
      command: readAttribute(`/proc/${pid}/comm`) ?? "?",
      user: users.get(uid) ?? uid,
      hold: [...holds.slice(0, MAX_HOLDS_PER_PROCESS), ...(more > 0 ? [`and ${more} more`] : [])].join(", "),
    };
  });
}

function openFiles(folder: string): string[] {
  return listFolder(`${folder}/fd`).flatMap((fd) => readLink(`${folder}/fd/${fd}`) ?? []);
}

/** Maps "socket:[INODE]", as a descriptor's link reads, to the path that the socket is bound to. */
function boundSockets(inside: (path: string) => boolean): Map<string, string> {
  const rows = [...(readText("/proc/net/unix") ?? "").matchAll(/^(?:\S+ +){6}(\d+) (\/.*)$/gm)];
  return new Map(rows.flatMap(([, inode, path = ""]) => (inside(path) ? [[`socket:[${inode}]`, path] as const] : [])));
}

function nfsExports(): string[] {
  const lines = (readText("/proc/fs/nfs/exports") ?? "").split("\n");
  return [...new Set(lines.map((line) => unescapeOctal(line.split("\t", 1)[0] ?? "")))];
}
