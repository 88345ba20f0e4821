import { getSystemErrorMap } from "node:util";
import { hideAddressPassword } from "./address-password.ts";

/** What a message adds to its first line. */
export interface Explanation {
  /** Evidence, a line each: the words of another tool, or the processes that hold a mount. */
  readonly details?: readonly string[];
  /** What the user can do about it, as a sentence. */
  readonly remedy?: string | undefined;
  readonly cause?: unknown;
}

/** What kind of failure it is. Programs may branch on these, so a code never changes; see docs/library.md. */
export type ErrorCode =
  | "ambiguous"
  | "busy"
  | "conflict"
  | "failed"
  | "incomplete"
  | "interrupted"
  | "invalid-argument"
  | "invalid-config"
  | "no-key"
  | "no-manager"
  | "not-found"
  | "not-installed"
  | "not-mountable"
  | "permission-denied"
  | "unknown-host"
  | "unreachable"
  | "unresponsive"
  | "unsupported"
  | "untrusted"
  | "wrong-key"
  | "wrong-version";

/** A failure that we foresaw. Its message names the object and the cause, in lower case and without a full stop. */
export class StcError extends Error {
  override readonly name: string = "StcError";
  readonly code: ErrorCode;
  readonly details: readonly string[];
  readonly remedy: string | undefined;

  constructor(code: ErrorCode, message: string, { details = [], remedy, cause }: Explanation = {}) {
    super(hideAddressPassword(message), { cause });
    this.code = code;
    this.details = details;
    this.remedy = remedy;
  }
}

const CODE_OF_ERRNO: Readonly<Record<string, ErrorCode>> = {
  ENOENT: "not-found",
  EACCES: "permission-denied",
  EPERM: "permission-denied",
  EBUSY: "busy",
};

/** A failed system call as an StcError. Any other error is a bug of ours, and is thrown on. */
export function toStcError(error: unknown): StcError {
  if (error instanceof StcError) return error;
  const errno = errnoName(error);
  if (errno === undefined) throw error;
  return new StcError(CODE_OF_ERRNO[errno] ?? "failed", describeError(error), { cause: error });
}

/** Puts what we were doing in front of a cause: "cannot mount X" and "it is empty". */
export function withPrefix(action: string, cause: unknown): StcError {
  const { code, message, details, remedy } = toStcError(cause);
  return new StcError(code, `${action}: ${message}`, { details, remedy, cause });
}

/** Whether an error is an StcError with one of these codes. */
export function hasCode(error: unknown, ...codes: ErrorCode[]): error is StcError {
  return error instanceof StcError && codes.includes(error.code);
}

export function interruption(): StcError {
  return new StcError("interrupted", "interrupted");
}

/** The errno name of a failed system call, such as ENOENT. */
export function errnoName(error: unknown): string | undefined {
  return error instanceof Error && "errno" in error && "code" in error ? String(error.code) : undefined;
}

/** A system call's failure in words, without Node's code and call name. */
export function describeError(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return ("errno" in error && getSystemErrorMap().get(Number(error.errno))?.[1]) || error.message;
}
