/** Something that keeps a file system or a device busy. The kernel's own holds have no process. */
export interface Holder {
  readonly pid?: number;
  readonly command: string;
  readonly user?: string;
  readonly hold: string;
}

const MAX_HOLDERS = 25;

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
