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

/** Printable ASCII and the lines of a tree: one cell each. */
const NARROW = /^[ -~\u2500-\u257f]*$/;

/** Draws a table without borders, one line a row. */
export async function formatTable<Row>(
  rows: readonly Row[],
  columns: readonly Column<Row>[],
  { legend, width }: TableOptions,
): Promise<string> {
  const texts = columns.map(({ title, cell }) => [...(legend ? [title] : []), ...rows.map((row) => textOf(cell(row)))]);
  const Table =
    width !== undefined || texts.some((cells) => !NARROW.test(cells.join("")))
      ? (await import("cli-table3")).default
      : undefined;
  // An East Asian character takes two cells. cli-table3 knows, and tells through the width of a row drawn under one.
  const displayWidth = (text: string): number => {
    if (!Table || NARROW.test(text)) return text.length;
    const probe = new Table(PLAIN);
    probe.push(["-"], [text]);
    return probe.width;
  };
  const all = columns.map((column, index) => {
    const cells = texts[index] ?? [];
    return { ...column, cells, width: cells.reduce((most, cell) => Math.max(most, displayWidth(cell)), 1) };
  });
  const shown = width === undefined ? all : narrow(all, width);

  const draw = (index: number): string => {
    const cells = shown.map((column) => column.cells[index] ?? "");
    // cli-table3 takes half a millisecond for a row, so one that needs only padding is spared it.
    if (!Table || cells.every((cell, at) => NARROW.test(cell) && cell.length <= (shown[at]?.width ?? 0))) {
      return shown
        .map(({ align, width }, at) => (align ? cells[at]?.padStart(width) : cells[at]?.padEnd(width)))
        .join(" ".repeat(GAP));
    }
    const table = new Table({
      ...PLAIN,
      colWidths: shown.map(({ width }) => width),
      colAligns: shown.map(({ align }) => align ?? "left"),
    });
    table.push(cells);
    return table.toString();
  };
  const lines = (texts[0] ?? []).map((_cell, index) => draw(index).trimEnd());
  return lines.map((line, index) => `${legend && index === 0 ? styled(line, "bold", 1) : line}\n`).join("");
}

function textOf(value: string | number | null | undefined): string {
  const text = `${value ?? ""}`;
  return (NARROW.test(text) ? text : safeText(text)) || "-";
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
