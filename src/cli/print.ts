import type { CommonSettings } from "./common-flags.ts";
import { formatJson } from "./output/json.ts";
import { type Column, formatTable } from "./output/table.ts";
import type { Terminal } from "./output/terminal.ts";

/** Prints the value if JSON was asked for, and gives whether it was. */
export function printJson(value: () => unknown, { json = "off" }: CommonSettings, terminal: Terminal): boolean {
  if (json !== "off") terminal.print(formatJson(value(), json));
  return json !== "off";
}

export async function printTable<Row>(
  rows: readonly Row[],
  columns: readonly Column<Row>[],
  { full, noLegend, noPager }: CommonSettings,
  terminal: Terminal,
): Promise<void> {
  terminal.page(
    await formatTable(rows, columns, { legend: !noLegend, width: full ? undefined : terminal.width }),
    !noPager,
  );
}
