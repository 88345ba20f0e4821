import { interruption } from "./error.ts";

/** Gives the result of some work, or rejects when the signal aborts and `mayLeave` allows it. The work is not stopped. */
export function untilAborted<Result>(
  signal: AbortSignal,
  work: Result | Promise<Result>,
  mayLeave = () => true,
): Promise<Result> {
  return new Promise((resolve, reject) => {
    const leave = (): void => void (mayLeave() && reject(interruption()));
    if (signal.aborted) leave();
    signal.addEventListener("abort", leave);
    Promise.resolve(work)
      .then(resolve, reject)
      .finally(() => signal.removeEventListener("abort", leave));
  });
}
