import { type Explanation, StcError } from "../../base/error.ts";

/** The peer's refusal of one call. */
export class BusError extends StcError {
  constructor(
    readonly errorName: string,
    message: string,
  ) {
    super("failed", message.replace(/\.$/, "") || errorName);
  }
}

export function isBusError(error: unknown, ...names: string[]): error is BusError {
  return error instanceof BusError && names.includes(error.errorName);
}

/** The end of a connection: no call on it will be answered. */
export class ConnectionError extends StcError {
  constructor(message: string, explanation?: Explanation) {
    super("no-manager", message, explanation);
  }
}
