import { StcError } from "../base/error.ts";

/** Refuses a copy of a disk that this machine has too. The kernel and the tools could not tell the two apart. */
export function copyError(original: string): StcError {
  return new StcError("conflict", `it is a copy, with the same UUID as ${original}`, { remedy: BESIDE_REMEDY });
}

export const BESIDE_REMEDY = "Add --read-only or --ephemeral, with which it gets a name and UUID of its own.";
