import { StcError } from "../error.ts";
import type { Holder } from "../probe/holders.ts";
import { isRoot } from "../root.ts";

const MAX_HOLDERS = 25;

export function inUseError(message: string, holders: readonly Holder[], remedy: string): StcError {
  const unseen = isRoot() ? [] : ["Only root can see the processes of other users."];
  return new StcError(message, { details: [...holderLines(holders), ...unseen], remedy });
}

/** In columns: PID, command, user and kind of hold. */
export function holderLines(holders: readonly Holder[]): string[] {
  const rows = holders
    .slice(0, MAX_HOLDERS)
    .map(({ pid, command, user, hold }) => [`${pid ?? "-"}`, command, user ?? "-", hold]);
  const width = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  const details = rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(width(column)))
      .join("  ")
      .trimEnd(),
  );
  if (holders.length > MAX_HOLDERS) details.push(`and ${holders.length - MAX_HOLDERS} more`);
  return details;
}
