import { closeSync } from "node:fs";
import { basename } from "node:path";
import type { Holder } from "../base/holders.ts";
import { attempt, listFolder, openPathOnly, processFolders, readAttribute, readLink, readText } from "./files.ts";
import { MountTable } from "./mount-table.ts";
import type { MountEntry } from "./mountinfo.ts";
import { parseMountinfo } from "./mountinfo.ts";
import { userNames } from "./users.ts";

// Each function takes a process by its folder in /proc.

const MAX_HOLDS_PER_PROCESS = 3;

/** The links that lead to the files and directories which a process has open. */
export function linksOf(folder: string): string[] {
  return ["cwd", "root", "exe", ...listFolder(`${folder}/fd`).map((fd) => `fd/${fd}`)].map(
    (name) => `${folder}/${name}`,
  );
}

/** The ID of the mount that such a link leads into. The file system is not asked, since it may be dead. */
export function mountIdOf(link: string): number | undefined {
  const target = readLink(link);
  return target?.startsWith("/") && !target.startsWith("/memfd:") ? mountIdAt(link) : undefined;
}

export function mountIdAt(path: string): number | undefined {
  const place = openPathOnly(path);
  if (place) closeSync(place.file);
  return place?.mount;
}

export function mountsSeenBy(folder: string): MountEntry[] {
  return attempt(() => parseMountinfo(readText(`${folder}/mountinfo`) ?? "", folder)) ?? [];
}

/** The names in the path of its control group. The unit that it belongs to is one of them. */
export function groupsOf(folder: string): string[] {
  return (readText(`${folder}/cgroup`) ?? "").split(/[/\n]/);
}

/** One row for each of these processes that holds anything, with its command and its user. */
export async function describeProcesses(
  processes: readonly { readonly folder: string; readonly holds: readonly string[] }[],
): Promise<Holder[]> {
  const all = processes.filter(({ holds }) => holds.length > 0);
  // A command inherits its shell's working directory, and naming both would be noise.
  const found = all
    .filter(({ folder }) => all.length === 1 || Number(basename(folder)) !== process.pid)
    .map((one) => ({ ...one, uid: /^Uid:\s+(\d+)/m.exec(readText(`${one.folder}/status`) ?? "")?.[1] ?? "0" }));
  const users = await userNames(found.map(({ uid }) => uid));
  return found.map(({ folder, holds, uid }) => {
    const distinct = [...new Set(holds)];
    const more = distinct.length - MAX_HOLDS_PER_PROCESS;
    return {
      pid: Number(basename(folder)),
      command: readAttribute(`${folder}/comm`) ?? "?",
      user: users.get(uid) ?? uid,
      hold: [...distinct.slice(0, MAX_HOLDS_PER_PROCESS), ...(more > 0 ? [`and ${more} more`] : [])].join(", "),
    };
  });
}

/** The mounts of each mount namespace that a process is in, but for that of this process. */
export function otherNamespaces(): MountTable[] {
  const byNamespace = new Map(processFolders().map((folder) => [readLink(`${folder}/ns/mnt`), folder]));
  byNamespace.delete(readLink("/proc/self/ns/mnt"));
  return [...byNamespace.values()].map((folder) => new MountTable(mountsSeenBy(folder)));
}
