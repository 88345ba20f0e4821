import { resolve } from "node:path";
import type { MountTable } from "./mount-table.ts";
import type { MountEntry } from "./mountinfo.ts";

/**
 * The mounts that the kernel unmounts together with this one: those on the same directory in the peers and slaves of
 * its parent. A recursive bind makes such copies. See mount_namespaces(7).
 */
export function propagatedCopies(entry: MountEntry, table: MountTable): MountEntry[] {
  const parent = table.parentOf(entry);
  const group = parent && groupOf(parent, "shared");
  if (!parent || group === undefined) return [];
  const groups = new Set([group]);
  const receivers = new Set<MountEntry>();
  const candidates = table.sharingSuperblock(parent);
  for (const current of groups) {
    for (const other of candidates) {
      const own = groupOf(other, "shared");
      if (own !== current && groupOf(other, "master") !== current) continue;
      receivers.add(other);
      if (own !== undefined) groups.add(own);
    }
  }
  const directory = directoryIn(parent, entry);
  return [...receivers].flatMap((other) =>
    table.childrenOf(other).filter((child) => directoryIn(other, child) === directory),
  );
}

/** Whether a mount of another namespace is a copy that the kernel unmounts together with `entry`. */
export function goesWith(copy: MountEntry, other: MountTable, entry: MountEntry, table: MountTable): boolean {
  const [parent, copyParent] = [table.parentOf(entry), other.parentOf(copy)];
  if (!parent || !copyParent || copy.devnum !== entry.devnum) return false;
  return receivesFrom(copyParent, parent) && directoryIn(copyParent, copy) === directoryIn(parent, entry);
}

/** Whether what is mounted or unmounted on `sender` happens on `receiver` too. */
export function receivesFrom(receiver: MountEntry, sender: MountEntry): boolean {
  const group = groupOf(sender, "shared");
  return group !== undefined && [groupOf(receiver, "shared"), groupOf(receiver, "master")].includes(group);
}

function groupOf({ propagation }: MountEntry, role: "shared" | "master"): string | undefined {
  return propagation.find((field) => field.startsWith(`${role}:`))?.slice(role.length + 1);
}

/** A child's mount point, counted from the root of its parent's file system. */
function directoryIn(parent: MountEntry, child: MountEntry): string {
  return resolve(`${parent.root}/${child.where.slice(parent.where.length)}`);
}
