import { ancestorsOf } from "../base/paths.ts";
import { dependsOnServer } from "../systemd/unit/file-systems.ts";
import type { MountEntry } from "./mountinfo.ts";

/**
 * The kernel's mounts at one moment. A question about a path is answered as a lookup of that path would be: a mount
 * that another one hides is only among `entries` and `hidden`. The parent IDs decide that, not the order of the lines.
 */
export class MountTable {
  /** Each mount that no path leads to, and the mount point of the one that hides it. */
  readonly hidden = new Map<MountEntry, string>();
  private readonly byId = new Map<number, MountEntry>();
  private readonly children = new Map<MountEntry | undefined, MountEntry[]>();
  /** The mounts that are stacked on each reachable mount point, the visible one last. */
  private readonly byPath = new Map<string, MountEntry[]>();
  private readonly byDevnum = new Map<string, MountEntry[]>();
  private ancestors: Set<string> | undefined;

  constructor(readonly entries: readonly MountEntry[]) {
    for (const entry of entries) this.byId.set(entry.id, entry);
    for (const entry of entries) addTo(this.children, this.parentOf(entry), entry);
    // A Map's iteration also visits what is added to it meanwhile.
    const parents = new Map<MountEntry | undefined, string | undefined>([[undefined, undefined]]);
    for (const [parent, parentHiddenBy] of parents) {
      const children = this.childrenOf(parent);
      const lastAt = new Map(children.map((child) => [child.where, child]));
      for (const child of children) {
        const hiddenBy = parentHiddenBy ?? hidingSibling(child, parent, lastAt);
        if (hiddenBy === undefined) addTo(this.byPath, child.where, child);
        else this.hidden.set(child, hiddenBy);
        if (this.children.has(child)) parents.set(child, hiddenBy);
      }
    }
    for (const [where, stack] of this.byPath) if (stack.length > 1) this.hideLowerTree(where, stack);
  }

  /**
   * The mounts that are stacked on one path are unmounted together. That is impossible if a lower one has mounts of its
   * own, because no path leads to those before the upper ones are gone. So that one, and those under it, count as hidden.
   */
  private hideLowerTree(where: string, stack: MountEntry[]): void {
    const hasOwnMounts = (entry: MountEntry): boolean => this.childrenOf(entry).some((child) => child.where !== where);
    const count = stack.slice(0, -1).map(hasOwnMounts).lastIndexOf(true) + 1;
    for (const entry of stack.splice(0, count)) this.hidden.set(entry, where);
  }

  /** Whether anything is mounted or armed here. */
  has(where: string): boolean {
    return this.byPath.has(where);
  }

  /** The mounts at a path, with an automount's own autofs. */
  entriesAt(where: string): readonly MountEntry[] {
    return this.byPath.get(where) ?? [];
  }

  /** The file systems at a path, the visible one last. An automount's own autofs is not one of them. */
  mountedAt(where: string): MountEntry[] {
    return this.entriesAt(where).filter((entry) => entry.type !== "autofs");
  }

  isMounted(where: string): boolean {
    return this.mountedAt(where).length > 0;
  }

  isArmed(where: string): boolean {
    return this.entriesAt(where).some((entry) => entry.type === "autofs");
  }

  isIdle(where: string): boolean {
    return this.has(where) && !this.isMounted(where);
  }

  /** The mount point that hides a mount at this path, if there is such a mount. */
  hiddenBy(where: string): string | undefined {
    for (const [entry, cover] of this.hidden) if (entry.where === where) return cover;
    return undefined;
  }

  /** Whether looking at a path would trigger an automount. */
  isBehindIdle(path: string): boolean {
    return this.isIdle(this.holding(path));
  }

  /** The FUSE and network mounts on the way to a path, outermost first. Any of them can make a lookup hang. */
  serversOnPath(path: string): MountEntry[] {
    const mounts = [path, ...ancestorsOf(path)].flatMap((folder) => this.mountedAt(folder).slice(-1));
    return mounts.filter(({ type }) => dependsOnServer(type)).reverse();
  }

  /** Whether a path can be looked at without triggering an automount, and without waiting for a server. */
  isSafeToStat(path: string): boolean {
    return !this.isBehindIdle(path) && this.serversOnPath(path).length === 0;
  }

  /** Whether a path is a mount point or a directory above one, and so is no symlink. */
  leadsToMount(path: string): boolean {
    this.ancestors ??= new Set(this.paths.flatMap(ancestorsOf));
    return this.has(path) || this.ancestors.has(path);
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
    const found = new Set(this.entriesAt(where));
    for (const entry of found) for (const child of this.childrenOf(entry)) found.add(child);
    return [...new Set([...found].map((entry) => entry.where))].filter((path) => path !== where);
  }

  /** The other mounts of the same file system. */
  sharingSuperblock(entry: MountEntry): MountEntry[] {
    if (this.byDevnum.size === 0) for (const one of this.entries) addTo(this.byDevnum, one.devnum, one);
    return (this.byDevnum.get(entry.devnum) ?? []).filter((other) => other.id !== entry.id);
  }

  parentOf({ id, parent }: MountEntry): MountEntry | undefined {
    return id === parent ? undefined : this.byId.get(parent);
  }

  childrenOf(entry: MountEntry | undefined): readonly MountEntry[] {
    return this.children.get(entry) ?? [];
  }

  get paths(): string[] {
    return [...this.byPath.keys()];
  }
}

/** Of the mounts on one parent, a lookup enters the first that it comes to. It starts below any mount on top of "/". */
function hidingSibling(
  child: MountEntry,
  parent: MountEntry | undefined,
  lastAt: ReadonlyMap<string, MountEntry>,
): string | undefined {
  if (lastAt.get(child.where) !== child || (parent && child.where === "/")) return child.where;
  return ancestorsOf(child.where).findLast((folder) => lastAt.has(folder));
}

function addTo<Key>(lists: Map<Key, MountEntry[]>, key: Key, entry: MountEntry): void {
  const list = lists.get(key);
  if (list) list.push(entry);
  else lists.set(key, [entry]);
}
