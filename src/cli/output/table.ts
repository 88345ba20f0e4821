import { safeText, styled } from "./text.ts";

export interface Column<Row> {
  readonly title: string;
  readonly cell: (row: Row) => string | number | null | undefined;
  readonly align?: "right";
  /** On a narrow terminal, columns go in this order, 1 first. A column without it stays. */
  readonly dropOrder?: number;
  /** Whether it keeps its width when the others are cut. */
  readonly isNeverCut?: true;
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

const BORDERLESS = {
  chars: { ...Object.fromEntries(BORDERS.split(" ").map((name) => [name, ""])), middle: " ".repeat(GAP) },
  style: { head: [], border: [], "padding-left": 0, "padding-right": 0, compact: true },
};

/** Printable ASCII and the lines of a tree: one cell each. */
const NARROW = /^[ -~\u2500-\u257f]*$/;

/** A column with its texts, the title among them. */
interface Filled extends Omit<Column<never>, "title" | "cell"> {
  readonly cells: readonly string[];
  readonly isNarrow: boolean;
  readonly longest: number;
}

/** Draws a table without borders, one line a row. */
export async function formatTable<Row>(
  rows: readonly Row[],
  columns: readonly Column<Row>[],
  { legend, width: room }: TableOptions,
): Promise<string> {
  const filled = columns.map((column) => fill(column, rows, legend));
  const needsLibrary = room !== undefined || filled.some(({ isNarrow }) => !isNarrow);
  const Table = needsLibrary ? (await import("cli-table3")).default : undefined;
  // An East Asian character takes two cells. cli-table3 knows, and tells through the width of a row drawn under one.
  const displayWidth = (text: string): number => {
    if (!Table || NARROW.test(text)) return text.length;
    const probe = new Table(BORDERLESS);
    probe.push(["-"], [text]);
    return probe.width;
  };
  const all = filled.map((column) => ({
    ...column,
    width: column.isNarrow
      ? column.longest
      : column.cells.reduce((most, cell) => Math.max(most, displayWidth(cell)), 1),
  }));
  const shown = room === undefined ? all : narrow(all, room);

  // cli-table3 takes half a millisecond for a row, so one that needs only padding is spared it.
  const padded = shown.map(({ cells, align, width }) =>
    cells.map((cell) => (align ? cell.padStart(width) : cell.padEnd(width))),
  );
  const awkward = shown.filter(({ isNarrow, longest, width }) => !isNarrow || longest > width);
  const draw = (index: number): string => {
    const fits = awkward.every(
      ({ cells, width }) => NARROW.test(cells[index] ?? "") && (cells[index] ?? "").length <= width,
    );
    if (!Table || fits) return padded.map((cells) => cells[index]).join(BORDERLESS.chars.middle);
    const table = new Table({
      ...BORDERLESS,
      colWidths: shown.map(({ width }) => width),
      colAligns: shown.map(({ align }) => align ?? "left"),
    });
    table.push(shown.map(({ cells }) => cells[index]));
    return table.toString();
  };
  const lines = (padded[0] ?? []).map((_cell, index) => draw(index).trimEnd());
  return lines.map((line, index) => `${legend && index === 0 ? styled(line, "bold", 1) : line}\n`).join("");
}

function fill<Row>({ title, cell, ...layout }: Column<Row>, rows: readonly Row[], legend: boolean): Filled {
  const texts = rows.map((row) => `${cell(row) ?? ""}` || "-");
  if (legend) texts.unshift(title);
  const isNarrow = NARROW.test(texts.join(""));
  const cells = isNarrow ? texts : texts.map(safeText);
  return { ...layout, cells, isNarrow, longest: cells.reduce((most, { length }) => Math.max(length, most), 1) };
}

/** Drops the columns that matter least, and then cuts the widest. */
function narrow<Sized extends { width: number; dropOrder?: number; isNeverCut?: true }>(
  columns: readonly Sized[],
  room: number,
): Sized[] {
  let shown = columns.map((column) => ({ ...column }));
  const excess = (): number => shown.reduce((sum, column) => sum + column.width + GAP, -GAP) - room;
  for (let order = 1; order <= columns.length && excess() > 0; order++) {
    shown = shown.filter((column) => column.dropOrder !== order);
  }
  while (excess() > 0) {
    const widest = shown.reduce((best, column) => (column.width > best.width && !column.isNeverCut ? column : best));
    if (widest.width <= MIN_CUT_WIDTH) break;
    widest.width--;
  }
  return shown;
}
