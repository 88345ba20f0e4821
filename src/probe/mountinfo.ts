import { unescapeOctal } from "../bytes.ts";
import { StcError } from "../error.ts";
import { ancestorsOf } from "../paths.ts";
import { readText } from "./files.ts";

/** A line of mountinfo: see proc_pid_mountinfo(5). */
export interface MountEntry {
  readonly id: number;
  readonly parent: number;
  /** MAJOR:MINOR. On btrfs and FUSE it is not that of the source. */
  readonly devnum: string;
  /** The folder of the file system that is mounted: "/" but for binds and subvolumes. */
  readonly root: string;
  readonly where: string;
  readonly type: string;
  readonly source: string;
  /** The options of the mount, then those of its file system. */
  readonly options: readonly string[];
}

/** The kernel's mounts at one moment, by mount point. Reading it touches no file system. */
export class MountTable {
  private readonly byPath = new Map<string, MountEntry[]>();
  private children: Map<number, MountEntry[]> | undefined;

  constructor(readonly entries: readonly MountEntry[]) {
    for (const entry of entries) this.byPath.set(entry.where, [...(this.byPath.get(entry.where) ?? []), entry]);
  }

  /** Whether anything is mounted or armed here. */
  has(where: string): boolean {
    return this.byPath.has(where);
  }

  /** The file systems at a path, the visible one last. An automount's own autofs is not one of them. */
  mountedAt(where: string): MountEntry[] {
    return (this.byPath.get(where) ?? []).filter((entry) => entry.type !== "autofs");
  }

  isMounted(where: string): boolean {
    return this.mountedAt(where).length > 0;
  }

  isArmed(where: string): boolean {
    return this.byPath.get(where)?.some((entry) => entry.type === "autofs") ?? false;
  }

  isIdle(where: string): boolean {
    return this.has(where) && !this.isMounted(where);
  }

  /** Whether looking at a path would trigger an automount. */
  isBehindIdle(path: string): boolean {
    return this.isIdle(this.holding(path));
  }

  /** The nearest mount point at or above a path. */
  holding(path: string): string {
    return [path, ...ancestorsOf(path)].find((folder) => this.has(folder)) ?? "/";
  }

  /** The file system that a path lies on. */
  entryHolding(path: string): MountEntry | undefined {
    return this.mountedAt(this.holding(path)).at(-1);
  }

  /** The mount points inside what is mounted at a path, at any depth. Those that it hides are not among them. */
  mountsInside(where: string): string[] {
    if (!this.children) {
      this.children = new Map(this.entries.map((entry) => [entry.id, []]));
      for (const entry of this.entries) if (entry.id !== entry.parent) this.children.get(entry.parent)?.push(entry);
    }
    const found = new Set(this.byPath.get(where));
    for (const entry of found) for (const child of this.children.get(entry.id) ?? []) found.add(child);
    return [...new Set([...found].map((entry) => entry.where))].filter((path) => path !== where);
  }

  get paths(): string[] {
    return [...this.byPath.keys()];
  }
}

export function readMountTable(): MountTable {
  const path = "/proc/self/mountinfo";
  const text = readText(path);
  if (text === undefined) throw new StcError(`cannot read ${path}`, { remedy: "Mount /proc." });
  return new MountTable(parseMountinfo(text, path));
}

export function parseMountinfo(text: string, file: string): MountEntry[] {
  return text.split("\n").flatMap((line, index) => {
    if (line === "") return [];
    // Single spaces part the fields: the source may be empty, and a path may hold a bare carriage return.
    const fields = line.split(" ");
    const [id, parent, devnum = "", root = "", where = "", mountOptions = ""] = fields;
    const dash = fields.indexOf("-", 6);
    const [type, source = "", superOptions] = dash < 0 ? [] : fields.slice(dash + 1);
    if (type === undefined || superOptions === undefined || !/^\d+:\d+$/.test(devnum)) {
      throw new StcError(`${file}:${index + 1}: not a line of mountinfo`);
    }
    return {
      id: Number(id),
      parent: Number(parent),
      devnum,
      root: unescapeOctal(root),
      where: unescapeOctal(where),
      type: unescapeOctal(type),
      source: unescapeOctal(source),
      options: `${mountOptions},${superOptions}`.split(",").map(unescapeOctal),
    };
  });
}
