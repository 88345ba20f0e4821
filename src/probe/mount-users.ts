import { basename, resolve } from "node:path";
import { unescapeOctal } from "../base/bytes.ts";
import type { Holder } from "../base/holders.ts";
import type { BlockDevice } from "./block-device.ts";
import { processFolders, readLink, readText, statPath } from "./files.ts";
import { activeSwaps } from "./holders.ts";
import { attachedLoops } from "./loops.ts";
import { MountTable } from "./mount-table.ts";
import { connectedNbds } from "./nbd.ts";
import { describeProcesses, linksOf, mountIdAt, mountIdOf, mountsSeenBy } from "./processes.ts";
import { goesWith } from "./propagation.ts";

/** One way in which a process or the kernel uses a mount. */
export interface MountUse {
  readonly where: string;
  readonly hold: string;
  /** The folder in /proc of the process. The kernel's own uses have none. */
  readonly folder?: string;
  /** The loop device whose file lies on the mount. */
  readonly loop?: BlockDevice;
  /** Whether it is sure to make an unmount fail. If not, it has a path there, which may lead into another mount. */
  readonly isCertain: boolean;
}

/** Gives the mount point that a path lies on, if that is one of those that are asked about. */
type Locate = (path: string | undefined) => string | undefined;

const LINK_WORDS: Readonly<Record<string, string>> = {
  cwd: "working directory",
  root: "root directory",
  exe: "running program",
};

/**
 * The one answer to "who uses these mounts?", for refusing an unmount and for explaining one that has failed. It reads
 * /proc and /sys, and never waits for the file systems, which may be dead. The kernel has uses that no file shows, such
 * as a descriptor that is on its way through a socket, so an empty answer proves nothing.
 */
export function usesOfMounts(mountPoints: readonly string[], table: MountTable): MountUse[] {
  const places = new Set(mountPoints);
  const locate: Locate = (path) => {
    const where = path?.startsWith("/") ? table.holding(path) : undefined;
    return where !== undefined && places.has(where) ? where : undefined;
  };
  const scan = new ProcessScan(table, locate);
  return [...processFolders().flatMap((folder) => scan.usesBy(folder)), ...kernelUses(locate)];
}

/** These uses as the rows of a message: one for each process, and then the kernel's. */
export async function holdersIn(uses: readonly MountUse[]): Promise<Holder[]> {
  const folders = [...new Set(uses.flatMap(({ folder }) => folder ?? []))];
  const holdsOf = (folder: string | undefined): string[] =>
    uses.flatMap((use) => (use.folder === folder ? use.hold : []));
  const processes = await describeProcesses(folders.map((folder) => ({ folder, holds: holdsOf(folder) })));
  return [...processes, ...holdsOf(undefined).map((hold) => ({ command: "kernel", hold }))];
}

/** All that may keep one mount busy, the mounts inside it included. */
export function holdersOfMount(where: string, table: MountTable): Promise<Holder[]> {
  const inside = table.mountsInside(where).map((path) => ({ where, hold: `mount ${path}`, isCertain: true }));
  return holdersIn([...usesOfMounts([where], table), ...inside]);
}

function kernelUses(locate: Locate): MountUse[] {
  const use = (path: string | undefined, hold: (name: string) => string, loop?: BlockDevice): MountUse[] => {
    const where = locate(path);
    if (where === undefined || path === undefined) return [];
    return [{ where, hold: hold(relativeTo(where, path)), isCertain: true, ...(loop && { loop }) }];
  };
  return [
    ...attachedLoops().flatMap((loop) => use(loop.backingFile, (name) => `${loop.node} on ${name}`, loop)),
    ...activeSwaps().flatMap((file) => use(file, (name) => `swap file ${name}`)),
    ...nfsExports().flatMap((path) => use(path, () => `NFS export ${path}`)),
  ];
}

/** Looks at one process after another, and reads what they have in common only once. */
class ProcessScan {
  private readonly sockets = new Map<string | undefined, Map<string, string>>();
  private readonly otherTables = new Map<string | undefined, MountTable>();
  private readonly servers = new Map(
    connectedNbds().map((device) => [`/proc/${device.attribute("pid")}`, device.node]),
  );
  private readonly ownNamespace = readLink("/proc/self/ns/mnt");

  constructor(
    private readonly table: MountTable,
    private readonly locate: Locate,
  ) {}

  usesBy(folder: string): MountUse[] {
    return [...linksOf(folder).flatMap((link) => this.byLink(folder, link)), ...this.byMappings(folder)];
  }

  private byLink(folder: string, link: string): MountUse[] {
    const path = readLink(link);
    if (path?.startsWith("socket:")) return this.bySocket(folder, path);
    const where = this.locate(path);
    if (where === undefined || path === undefined) return [];
    const file = `${this.servers.has(folder) ? `${this.servers.get(folder)} on` : "open file"} ${relativeTo(where, path)}`;
    return [
      {
        where,
        folder,
        hold: LINK_WORDS[basename(link)] ?? file,
        isCertain: this.blocks(folder, mountIdOf(link), where),
      },
    ];
  }

  private byMappings(folder: string): MountUse[] {
    const program = readLink(`${folder}/exe`);
    const rows = (readText(`${folder}/maps`) ?? "").matchAll(/^0*(\S+)-0*(\S+) \S+ \S+ \S+ \d+ +(\/.*)$/gm);
    return [...rows].flatMap(([, start, end, path = ""]) => {
      const where = path === program ? undefined : this.locate(path);
      if (where === undefined) return [];
      const isCertain = this.blocks(folder, mountIdOf(`${folder}/map_files/${start}-${end}`), where);
      return { where, folder, hold: `mapped file ${relativeTo(where, path)}`, isCertain };
    });
  }

  /** The kernel keeps only the path that the socket was bound to. A mount may have covered that path since. */
  private bySocket(folder: string, socket: string): MountUse[] {
    const namespace = readLink(`${folder}/ns/net`);
    const sockets = this.sockets.get(namespace) ?? boundSockets(folder);
    this.sockets.set(namespace, sockets);
    const bound = sockets.get(socket);
    const path = bound && resolve(readLink(`${folder}/cwd`) ?? "/", bound);
    const where = this.locate(path);
    if (where === undefined || path === undefined) return [];
    const isThere = this.table.isSafeToStat(path) && statPath(path)?.isSocket() === true;
    const isCertain = isThere && this.blocks(folder, mountIdAt(`${folder}/root${path}`), where);
    return [{ where, folder, hold: `socket ${relativeTo(where, path)}`, isCertain }];
  }

  /** Whether a process uses the mount at `where` itself, or a copy in its own namespace that the unmount takes along. */
  private blocks(folder: string, id: number | undefined, where: string): boolean {
    const entries = this.table.mountedAt(where);
    if (entries.some((entry) => entry.id === id)) return true;
    const namespace = readLink(`${folder}/ns/mnt`);
    if (namespace === this.ownNamespace) return false;
    const other = this.otherTables.get(namespace) ?? new MountTable(mountsSeenBy(folder));
    this.otherTables.set(namespace, other);
    const copy = other.entries.find((entry) => entry.id === id);
    return copy !== undefined && entries.some((entry) => goesWith(copy, other, entry, this.table));
  }
}

/** Maps "socket:[INODE]", as a descriptor's link reads, to the path that the socket is bound to. */
function boundSockets(folder: string): Map<string, string> {
  const rows = (readText(`${folder}/net/unix`) ?? "").matchAll(/^(?:\S+ +){6}(\d+) ([^@\n].*)$/gm);
  return new Map([...rows].map(([, inode, path = ""]) => [`socket:[${inode}]`, path]));
}

function nfsExports(): string[] {
  const lines = (readText("/proc/fs/nfs/exports") ?? "").split("\n");
  return [...new Set(lines.map((line) => unescapeOctal(line.split("\t", 1)[0] ?? "")))];
}

function relativeTo(where: string, path: string): string {
  return path === where ? "." : path.slice(where.length + 1);
}
