import { StcError } from "../base/error.ts";
import type { MountResult } from "../operations/results.ts";

/** The rejection of a call with several targets. It has the code and the message of the first that failed. */
export class BatchError extends StcError {
  constructor(
    first: StcError,
    others: readonly StcError[],
    /** What became of each target. Those that failed have `error` and `code`. */
    readonly results: readonly MountResult[],
  ) {
    const details = [...first.details, ...others.map(({ message }) => message)];
    super(first.code, first.message, { details, remedy: first.remedy, cause: first });
  }
}
