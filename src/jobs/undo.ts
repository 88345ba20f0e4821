import { toStcError } from "../base/error.ts";
import type { Context, Inverse } from "./context.ts";
import { forCleanUp } from "./context.ts";

// Each step that changes something records its inverse. A failure, an abort and the library's dispose all run that one
// record, last step first.

/** A step that can fail half-way records its inverse before it acts. */
export function record(context: Context, inverse: Inverse): void {
  if (context.dryRun) return;
  context.manager.hasChanged = true;
  context.undo.push(inverse);
}

/** Tells the user of a change, at the end of the call and only if the change has not been undone by then. */
export function announce(context: Context, text: string): void {
  context.announcements.push(text);
}

/** Runs some work, and undoes its steps if it fails. If it succeeds, they join the record of the work around it. */
export async function allOrNothing<Result>(
  context: Context,
  work: (context: Context) => Promise<Result>,
): Promise<Result> {
  const undo: Inverse[] = [];
  const announcements: string[] = [];
  try {
    const result = await work({ ...context, undo, announcements });
    context.announcements.push(...announcements);
    context.undo.push(...undo);
    return result;
  } catch (error) {
    for (const inverse of undo.reverse()) await undoOrWarn(context, inverse);
    throw error;
  }
}

/** Undoes work that has succeeded. A step that cannot be undone throws, and stays in the record with those before it. */
export async function undoAll(context: Context, undo = context.undo): Promise<void> {
  for (let inverse = undo.at(-1); inverse; inverse = undo.at(-1)) {
    await inverse(forCleanUp(context));
    undo.pop();
  }
  context.announcements.length = 0;
}

/** For undoing after a failure, which is the error to report whatever happens here. */
export async function undoOrWarn(context: Context, inverse: Inverse): Promise<void> {
  try {
    await inverse(forCleanUp(context));
  } catch (error) {
    const { message, details } = toStcError(error);
    context.report.warn(`a change could not be undone: ${message}`, details);
  }
}

/** For tidying up after the work has succeeded or failed. A failure here does not change that result. */
export async function cleanUpOrWarn(context: Context, action: (context: Context) => unknown): Promise<void> {
  try {
    await action(forCleanUp(context));
  } catch (error) {
    const { message, details } = toStcError(error);
    context.report.warn(`tidying up has failed: ${message}`, details);
  }
}
