import { safeText, styled } from "./text.ts";

export interface Column<Row> {
  readonly title: string;
  readonly cell: (row: Row) => string | number | null | undefined;
  readonly align?: "right";
  /** On a narrow terminal, columns go in this order, 1 first. A column without it stays. */
  readonly dropOrder?: number;
}

export interface TableOptions {
  readonly legend: boolean;
  /** The room on a terminal. Without it nothing is left out or cut. */
  readonly width: number | undefined;
}

const GAP = 2;
const MIN_CUT_WIDTH = 8;
const BORDERS =
  "top top-mid top-left top-right bottom bottom-mid bottom-left bottom-right left left-mid mid mid-mid right right-mid";

const PLAIN = {
  chars: { ...Object.fromEntries(BORDERS.split(" ").map((name) => [name, ""])), middle: " ".repeat(GAP) },
  style: { head: [], border: [], "padding-left": 0, "padding-right": 0, compact: true },
};

/** Draws a table without borders, one line a row. */
export async function formatTable<Row>(
  rows: readonly Row[],
  columns: readonly Column<Row>[],
  { legend, width }: TableOptions,
): Promise<string> {
  const { default: Table } = await import("cli-table3");
  // An East Asian character takes two cells. cli-table3 knows, and tells through the width of a row drawn under one.
  const displayWidth = (text: string): number => {
    if (/^[ -~]*$/.test(text)) return text.length;
    const probe = new Table(PLAIN);
    probe.push(["-"], [text]);
    return probe.width;
  };
  const all = columns.map((column) => {
    const cells = [
      ...(legend ? [column.title] : []),
      ...rows.map((row) => safeText(`${column.cell(row) ?? ""}`) || "-"),
    ];
    return { ...column, cells, width: Math.max(1, ...cells.map(displayWidth)) };
  });
  const shown = width === undefined ? all : narrow(all, width);
  const table = new Table({
    ...PLAIN,
    colWidths: shown.map((column) => column.width),
    colAligns: shown.map((column) => column.align ?? "left"),
  });
  table.push(...(shown[0]?.cells ?? []).map((_cell, index) => shown.map((column) => column.cells[index] ?? "")));
  const lines =
    table.length === 0
      ? []
      : table
          .toString()
          .split("\n")
          .map((line) => line.trimEnd());
  return lines.map((line, index) => `${legend && index === 0 ? styled(line, "bold", 1) : line}\n`).join("");
}

/** Drops the columns that matter least, and then cuts the widest. */
function narrow<Sized extends { width: number; dropOrder?: number }>(columns: readonly Sized[], room: number): Sized[] {
  let shown = columns.map((column) => ({ ...column }));
  const excess = (): number => shown.reduce((sum, column) => sum + column.width + GAP, -GAP) - room;
  for (let order = 1; order <= columns.length && excess() > 0; order++) {
    shown = shown.filter((column) => column.dropOrder !== order);
  }
  while (excess() > 0) {
    const widest = shown.reduce((best, column) => (column.width > best.width ? column : best));
    if (widest.width <= MIN_CUT_WIDTH) break;
    widest.width--;
  }
  return shown;
}
