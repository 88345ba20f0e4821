import { getSystemErrorMap } from "node:util";

/** What a message adds to its first line. */
export interface Explanation {
  /** Evidence, a line each: the words of another tool, or the processes that hold a mount. */
  readonly details?: readonly string[];
  /** What the user can do about it, as a sentence. */
  readonly remedy?: string | undefined;
  readonly cause?: unknown;
}

/** A failure that we foresaw. Its message names the object and the cause, in lower case and without a full stop. */
export class StcError extends Error {
  readonly details: readonly string[];
  readonly remedy: string | undefined;

  constructor(message: string, { details = [], remedy, cause }: Explanation = {}) {
    super(message, { cause });
    this.details = details;
    this.remedy = remedy;
  }
}

/** Puts what we were doing in front of a cause: "cannot mount X" and "it is empty". A bug of ours passes unchanged. */
export function inContext(context: string, error: unknown): StcError {
  if (error instanceof StcError) {
    return new StcError(`${context}: ${error.message}`, { details: error.details, remedy: error.remedy, cause: error });
  }
  if (errorCode(error) === undefined) throw error;
  return new StcError(`${context}: ${describeError(error)}`, { cause: error });
}

/** The errno name of a failed system call, such as ENOENT. */
export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && "errno" in error && "code" in error ? String(error.code) : undefined;
}

/** A system call's failure in words, without Node's code and call name. */
export function describeError(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return ("errno" in error && getSystemErrorMap().get(Number(error.errno))?.[1]) || error.message;
}
