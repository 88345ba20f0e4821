import { inContext } from "../error.ts";
import { failure, type Outcome } from "./outcome.ts";
import { look, type Session } from "./session.ts";
import { Dependents } from "./unmounting/dependents.ts";
import { finish } from "./unmounting/finish.ts";
import { stopAll } from "./unmounting/stop-all.ts";
import { prepare, refuseUnnamed, type UnmountOptions } from "./unmounting/task.ts";

/** Unmounts each argument, all at once where they do not depend on each other. A failure does not stop the others. */
export async function unmount(session: Session, names: readonly string[], options: UnmountOptions): Promise<Outcome[]> {
  const seen = look(session);
  const dependents = new Dependents(session, seen);
  const refused = (name: string) => (error: unknown) =>
    failure(inContext(`cannot unmount ${name}`, error), { what: name });
  const prepared = await Promise.all(
    names.map((name) => prepare(session, name, options, seen, dependents).catch(refused(name))),
  );

  // Mounts that depend on a target are in the way, unless they are targets themselves.
  const named = new Set(prepared.flatMap((task) => ("places" in task ? task.places : [])));
  const tasks = await Promise.all(
    prepared.map((task) =>
      "places" in task ? refuseUnnamed(task, named, dependents, seen).catch(refused(task.argument)) : task,
    ),
  );
  const places = new Set(tasks.flatMap((task) => ("places" in task ? task.places : [])));
  const stopped = await stopAll(session, places, options, seen, dependents);

  const outcomes = new Set<Outcome>();
  for (const task of tasks) {
    for (const outcome of "places" in task ? await finish(session, task, stopped, options, seen) : [task])
      outcomes.add(outcome);
  }
  return [...outcomes];
}
