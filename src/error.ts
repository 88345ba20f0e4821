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
