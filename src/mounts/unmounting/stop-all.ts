import { StcError, withPrefix } from "../../base/error.ts";
import { limitTo, MAX_JOBS } from "../../base/limit.ts";
import type { Context } from "../../jobs/context.ts";
import { forCleanUp } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import type { MountEntry } from "../../probe/mountinfo.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { pathUnitName, unitsAt } from "../../systemd/unit/name.ts";
import { failure, type Outcome } from "../outcome.ts";
import { protectOriginals, unnamedCopies } from "./copies.ts";
import type { Dependents } from "./dependents.ts";
import { refuseDetached } from "./refusal.ts";
import { type StopMode, stopMount } from "./stop-mount.ts";

/**
 * Stops the mounts at these places, each after those that depend on it. Gives for each place its own outcome, and then
 * one for each mount that went with it.
 */
export async function stopAll(
  context: Context,
  mountPoints: ReadonlySet<string>,
  mode: StopMode,
  systemMounts: SystemMounts,
  dependents: Dependents,
): Promise<Map<string, Outcome[]>> {
  const outcomes = new Map<string, Outcome[]>();
  const steps = await dependents.steps(mountPoints);
  const limit = limitTo(MAX_JOBS);

  for (const [index, step] of steps.entries()) {
    const block = context.block || index < steps.length - 1;
    // Once a mount has gone, an interrupt lets the rest follow, so that no tree is left half taken down.
    const hasBegun = context.signal.aborted && [...outcomes.values()].some(([own]) => own?.changed);
    const stop = async (where: string): Promise<readonly [string, Outcome]> => {
      const blocker = (await dependents.of(where)).find((other) => outcomes.get(other)?.[0]?.state === "failed");

      const own = { ...(hasBegun ? forCleanUp(context) : context), block };
      return [where, await stopOne(own, where, mode, mountPoints, systemMounts, blocker)];
    };
    const results = await Promise.all(step.map((where) => limit(() => stop(where))));
    // The kernel has the last word, whatever the jobs said.
    const after = block && !context.dryRun ? readMounts(context).table : undefined;
    for (const [where, outcome] of results) {
      const remains = outcome.state !== "failed" && after && isStillThere(where, systemMounts.table, after);
      const error =
        remains && new StcError("failed", `cannot unmount ${where}: its units are stopped, but it is still mounted`);
      const own = error ? failure(error, outcome) : outcome;
      const others = own.changed && !own.error ? wentAlong(own, where, mountPoints, systemMounts, after) : [];
      outcomes.set(where, [own, ...others]);
    }
  }
  return outcomes;
}

async function stopOne(
  context: Context,
  where: string,
  mode: StopMode,
  mountPoints: ReadonlySet<string>,
  systemMounts: SystemMounts,
  blocker?: string,
): Promise<Outcome> {
  const record = systemMounts.at(where).at(-1);
  const about = { what: record?.what, source: record && systemMounts.sourceOf(record), where, type: record?.type };
  try {
    if (blocker) throw new StcError("busy", `${blocker} must go first, and is still mounted`);
    if (!context.dryRun) await protectOriginals(context, where, mountPoints, systemMounts.table);
    const units = context.dryRun
      ? unitsAt(where).slice(systemMounts.table.isIdle(where) ? 1 : 0, systemMounts.table.isArmed(where) ? 2 : 1)
      : await stopMount(context, where, mode, systemMounts);
    if (record?.entry && !mode.lazy && !context.dryRun) await refuseDetached(context, record.entry);
    // A copy may have gone with its original a moment ago, before its own turn.
    const changed = units.length > 0 || systemMounts.table.has(where);
    const detached = mode.lazy && record?.state !== "idle";
    return {
      ...about,
      units,
      changed,
      state: !changed ? "unmounted" : !context.block ? "queued" : detached ? "detached" : "unmounted",
    };
  } catch (error) {
    return failure(withPrefix(`cannot unmount ${where}`, error), about);
  }
}

/** A mount that was hidden at the same path may show there now, and is not the one that was named. */
function isStillThere(where: string, before: MountTable, after: MountTable): boolean {
  const wasHidden = ({ id }: MountEntry): boolean => [...before.hidden.keys()].some((entry) => entry.id === id);
  return !after.entriesAt(where).every(wasHidden);
}

/** The lower mounts of a stack on one path, and the copies that the kernel has unmounted too. */
function wentAlong(
  own: Outcome,
  where: string,
  mountPoints: ReadonlySet<string>,
  systemMounts: SystemMounts,
  after: MountTable | undefined,
): Outcome[] {
  const lower = systemMounts.at(where).slice(0, -1).reverse();
  const copies = unnamedCopies(where, mountPoints, systemMounts.table).filter(
    (copy) => !after?.entries.some(({ id }) => id === copy.id),
  );
  return [
    ...lower.map(({ what, type }) => ({ ...own, what, source: undefined, type })),
    ...copies.map((copy) => ({ ...own, where: copy.where, units: [pathUnitName(copy.where, "mount")] })),
  ];
}
