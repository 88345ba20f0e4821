import { inContext, StcError } from "../../error.ts";
import type { Attachments } from "../../probe/attachments.ts";
import { unitsAt } from "../../unit/name.ts";
import { failure, type Outcome } from "../outcome.ts";
import { look, type Session } from "../session.ts";
import type { Dependents } from "./dependents.ts";
import { type StopMode, stopMount } from "./stop-mount.ts";

/** Stops the mounts at these places, each after those that depend on it. */
export async function stopAll(
  session: Session,
  places: ReadonlySet<string>,
  mode: StopMode,
  seen: Attachments,
  dependents: Dependents,
): Promise<Map<string, Outcome>> {
  const outcomes = new Map<string, Outcome>();
  const waves = await dependents.waves(places);
  for (const [index, wave] of waves.entries()) {
    const block = session.block || index < waves.length - 1;
    const results = await Promise.all(
      wave.map(async (where) => {
        const blocker = (await dependents.of(where)).find((other) => outcomes.get(other)?.state === "failed");
        return [where, await stopOne({ ...session, block }, where, mode, seen, blocker)] as const;
      }),
    );
    // The kernel has the last word, whatever the jobs said.
    const after = block && !session.dryRun ? look(session).table : undefined;
    for (const [where, outcome] of results) {
      const remains = outcome.state !== "failed" && after?.has(where);
      const error = remains && new StcError(`cannot unmount ${where}: its units are stopped, but it is still mounted`);
      outcomes.set(where, error ? failure(error, outcome) : outcome);
    }
  }
  return outcomes;
}

async function stopOne(
  session: Session,
  where: string,
  mode: StopMode,
  seen: Attachments,
  blocker?: string,
): Promise<Outcome> {
  const attachment = seen.at(where).at(-1);
  const about = { what: attachment?.what, where, type: attachment?.type };
  try {
    if (blocker) throw new StcError(`${blocker} must go first, and is still mounted`);

    const units = session.dryRun
      ? unitsAt(where).slice(0, seen.table.isArmed(where) ? 2 : 1)
      : await stopMount(session, where, mode, seen);
    const changed = units.length > 0;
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
