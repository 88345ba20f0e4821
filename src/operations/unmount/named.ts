import { awaitUndoUnits } from "../../jobs/await-undo.ts";
import { type Context, isUnprivileged } from "../../jobs/context.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import type { UnmountOptions } from "../../mounts/unmounting/task.ts";
import { unmount } from "./unmount.ts";

/** Unmounts what a user has named, by whichever way is open to that user. */
export async function unmountNamed(
  context: Context,
  names: readonly string[],
  given: UnmountOptions,
): Promise<Outcome[]> {
  const options = { ...given, withGroup: true };
  await awaitUndoUnits(context);
  if (options.forget) return (await import("../on-demand-verbs.ts")).unmountForgetting(context, names, options);
  if (!isUnprivileged(context)) return unmount(context, names, options);
  const { unmountAsUser } = await import("../on-demand-verbs.ts");
  const [done, rest]: [Outcome[], string[]] = [[], []];
  for (const name of names) {
    const outcomes = await unmountAsUser(context, name, options);
    if (outcomes) done.push(...outcomes);
    else rest.push(name);
  }
  return [...done, ...(await unmount(context, rest, options))];
}
