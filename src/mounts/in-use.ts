import { StcError } from "../base/error.ts";
import { type Holder, holderLines } from "../base/holders.ts";
import { isRoot } from "../base/root.ts";

export function inUseError(message: string, holders: readonly Holder[], remedy: string): StcError {
  const unseen = isRoot() ? [] : ["Only root can see the processes of other users."];
  return new StcError("busy", message, { details: [...holderLines(holders), ...unseen], remedy });
}
