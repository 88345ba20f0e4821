import { inContext, StcError } from "../../error.ts";
import { limitTo, MAX_JOBS } from "../../limit.ts";
import { isLive } from "../../manager/manager.ts";
import type { Attachments } from "../../probe/attachments.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import type { MountEntry } from "../../probe/mountinfo.ts";
import { pathUnitName, unitsAt } from "../../unit/name.ts";
import { failure, type Outcome } from "../outcome.ts";
import { look, type Session } from "../session.ts";
import { protectOriginals, unnamedCopies } from "./copies.ts";
import type { Dependents } from "./dependents.ts";
import { type StopMode, stopMount } from "./stop-mount.ts";

/**
 * Stops the mounts at these places, each after those that depend on it. Gives for each place its own outcome, and then
 * one for each mount that went with it.
 */
export async function stopAll(
  session: Session,
  places: ReadonlySet<string>,
  mode: StopMode,
  seen: Attachments,
  dependents: Dependents,
): Promise<Map<string, Outcome[]>> {
  const outcomes = new Map<string, Outcome[]>();
  const waves = await dependents.waves(places);
  const limit = limitTo(MAX_JOBS);
  for (const [index, wave] of waves.entries()) {
    const block = session.block || index < waves.length - 1;
    const stop = async (where: string): Promise<readonly [string, Outcome]> => {
      const blocker = (await dependents.of(where)).find((other) => outcomes.get(other)?.[0]?.state === "failed");
      return [where, await stopOne({ ...session, block }, where, mode, places, seen, blocker)];
    };
    const results = await Promise.all(wave.map((where) => limit(() => stop(where))));
    // The kernel has the last word, whatever the jobs said.
    const after = block && !session.dryRun ? look(session).table : undefined;
    for (const [where, outcome] of results) {
      const remains = outcome.state !== "failed" && after && isStillThere(where, seen.table, after);
      const error = remains && new StcError(`cannot unmount ${where}: its units are stopped, but it is still mounted`);
      const own = error ? failure(error, outcome) : outcome;
      const others = own.changed && !own.error ? wentAlong(own, where, places, seen, after) : [];
      outcomes.set(where, [own, ...others]);
      await warnOfStoppedServices(session, where, dependents.services.get(where) ?? []);
    }
  }
  return outcomes;
}

async function stopOne(
  session: Session,
  where: string,
  mode: StopMode,
  places: ReadonlySet<string>,
  seen: Attachments,
  blocker?: string,
): Promise<Outcome> {
  const attachment = seen.at(where).at(-1);
  const about = { what: attachment?.what, where, type: attachment?.type };
  try {
    if (blocker) throw new StcError(`${blocker} must go first, and is still mounted`);
    if (!session.dryRun) await protectOriginals(session, where, places, seen.table);
    const units = session.dryRun
      ? unitsAt(where).slice(0, seen.table.isArmed(where) ? 2 : 1)
      : await stopMount(session, where, mode, seen);
    // A copy may have gone with its original a moment ago, before its own turn.
    const changed = units.length > 0 || seen.table.has(where);
    const detached = mode.lazy && attachment?.state !== "idle";
    return {
      ...about,
      units,
      changed,
      state: !changed ? "unmounted" : !session.block ? "queued" : detached ? "detached" : "unmounted",
    };
  } catch (error) {
    return failure(inContext(`cannot unmount ${where}`, error), about);
  }
}

async function warnOfStoppedServices(
  { manager, report }: Session,
  where: string,
  names: readonly string[],
): Promise<void> {
  const stopped = (await manager.listUnitsByNames(names)).filter((state) => !isLive(state) || state.jobType === "stop");
  if (stopped.length > 0)
    report.warn(
      `systemd has stopped these units, which require ${where}`,
      stopped.map(({ name }) => name),
    );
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
  places: ReadonlySet<string>,
  seen: Attachments,
  after: MountTable | undefined,
): Outcome[] {
  const lower = seen.at(where).slice(0, -1).reverse();
  const copies = unnamedCopies(where, places, seen.table).filter(
    (copy) => !after?.entries.some(({ id }) => id === copy.id),
  );
  return [
    ...lower.map(({ what, type }) => ({ ...own, what, type })),
    ...copies.map((copy) => ({ ...own, where: copy.where, units: [pathUnitName(copy.where, "mount")] })),
  ];
}
