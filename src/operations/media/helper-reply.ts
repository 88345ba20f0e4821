import { StcError } from "../../base/error.ts";
import type { Outcome } from "../../mounts/outcome.ts";

/** "undo" takes back the user's "mount": it unmounts, and arms again for nobody what the user had taken over. */
export const HELPER_VERBS = ["mount", "unmount", "eject", "undo"] as const;

/** Tells the helper that the key of an encrypted medium is on its standard input. */
export const KEY_ON_INPUT = "key-on-input";

export type HelperVerb = (typeof HELPER_VERBS)[number];

type Failure = Pick<StcError, "code" | "message" | "details" | "remedy">;

type SentOutcome = Pick<Outcome, "what" | "where" | "type" | "units" | "changed" | "state" | "options"> & {
  readonly error?: Failure;
};

/** What the helper prints for the command that has run it. */
export interface HelperReply {
  readonly outcomes: readonly SentOutcome[];
  readonly warnings: readonly (readonly [text: string, details: readonly string[]])[];
}

export function encodeOutcome({ what, where, type, units, changed, state, options, error }: Outcome): SentOutcome {
  const failed = error && {
    error: { code: error.code, message: error.message, details: error.details, remedy: error.remedy },
  };
  return { what, where, type, units, changed, state, ...(options && { options }), ...failed };
}

export function decodeOutcome({ error, ...rest }: SentOutcome): Outcome {
  return error ? { ...rest, error: new StcError(error.code, error.message, error) } : rest;
}
