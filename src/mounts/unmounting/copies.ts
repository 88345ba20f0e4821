import { StcError } from "../../base/error.ts";
import { isBelow, PRIVATE_MOUNTS } from "../../base/paths.ts";
import type { Context } from "../../jobs/context.ts";
import { runOnManager } from "../../jobs/submit.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import type { MountEntry } from "../../probe/mountinfo.ts";
import { propagatedCopies } from "../../probe/propagation.ts";

// An unmount propagates. The copies of a mount may go with it, but an original must never go because its copy does.

/** Refuses a copy whose original is not among `mountPoints`, unless the bind mount that holds the copy goes too. */
export function refuseCopy(where: string, mountPoints: ReadonlySet<string>, table: MountTable): void {
  for (const { original, parent } of originalsAtRisk(where, mountPoints, table)) {
    if (mountPoints.has(parent.where)) continue;
    throw new StcError(
      "conflict",
      `it is a copy of the mount at ${original.where}, which the kernel would unmount with it`,
      {
        remedy: `Name that one, or take down all of ${parent.where} with -R (--recursive).`,
      },
    );
  }
}

/** Makes the parent a slave where an unmount would otherwise reach an original that is not among `mountPoints`. */
export async function protectOriginals(
  context: Context,
  where: string,
  mountPoints: ReadonlySet<string>,
  table: MountTable,
): Promise<void> {
  const [risk] = originalsAtRisk(where, mountPoints, table);
  // A slave passes no unmount on to other namespaces, where a copy may then stay. So an original that only serves this
  // mount is left to go with it.
  if (risk && !isBelow(risk.original.where, PRIVATE_MOUNTS))
    await runOnManager(context, ["mount", "--no-canonicalize", "--make-slave", "--", risk.parent.where]);
}

/** The copies that go with the mounts at a path, and are not among `mountPoints` themselves. */
export function unnamedCopies(where: string, mountPoints: ReadonlySet<string>, table: MountTable): MountEntry[] {
  if (originalsAtRisk(where, mountPoints, table).length > 0) return [];
  const copies = table.mountedAt(where).flatMap((entry) => propagatedCopies(entry, table));
  // A bind of /dev/pts below a bind of /dev is copied to /dev/pts itself, which shows the same when that copy has gone.
  const isDoubled = (copy: MountEntry): boolean =>
    table
      .mountedAt(copy.where)
      .some((other) => !copies.includes(other) && other.devnum === copy.devnum && other.root === copy.root);
  return copies.filter((copy) => !mountPoints.has(copy.where) && !isDoubled(copy));
}

/** mountinfo lists mounts in the order in which they were made, so the original comes before its copies. */
function originalsAtRisk(
  where: string,
  mountPoints: ReadonlySet<string>,
  table: MountTable,
): { original: MountEntry; parent: MountEntry }[] {
  return table.entriesAt(where).flatMap((entry) => {
    const [copies, parent] = [propagatedCopies(entry, table), table.parentOf(entry)];
    const original = copies.length > 0 && table.entries.find((one) => one === entry || copies.includes(one));
    return original && parent && !mountPoints.has(original.where) ? { original, parent } : [];
  });
}
