import { StcError } from "../base/error.ts";
import { tableLines } from "./text-file.ts";

/** The option that marks a line of fstab or crypttab as written by --persist. */
export const PERSIST_OPTION = "x-stc.persist";

/** Lines are numbered from 1, as in a message. */
export interface TableEdit {
  readonly remove: readonly number[];
  /** It takes the place and the comment of the first line that is removed, or goes before the line `before`, or at the end. */
  readonly add?: string | undefined;
  readonly before?: number | undefined;
}

/** An edit as the user sees it. */
export interface TableChange {
  readonly file: string;
  readonly removed: readonly string[];
  readonly added: readonly string[];
}

/** Changes those lines of a table, and no other byte. */
export function editTable(
  text: string,
  { remove, add: fields, before }: TableEdit,
): Omit<TableChange, "file"> & { text: string } {
  const lines = linesOf(text);
  const removed = remove.map((number) => lines[number - 1]?.trim() ?? "");
  const [, oldFields = "", comment = ""] = /^(.*?)(\s+#.*)?$/s.exec(removed[0] ?? "") ?? [];
  if (removed.length === 1 && oldFields.replace(/\s+/g, " ") === fields) return { text, removed: [], added: [] };
  const add = fields === undefined ? undefined : fields + comment;
  const at = (remove[0] ?? before ?? lines.length + 1) - 1;
  const keep = (from: number, to?: number): string =>
    lines
      .slice(from, to)
      .filter((_line, index) => !remove.includes(from + index + 1))
      .join("");
  const head = keep(0, at);
  const added = add === undefined ? "" : `${head === "" || head.endsWith("\n") ? "" : "\n"}${add}\n`;
  return { text: head + added + keep(at), removed, added: add === undefined ? [] : [add] };
}

/** Takes an edit back in a table that has been changed in other ways since. Where the added line is gone, it does nothing. */
export function revertEdit(text: string, { removed, added: [added] }: Omit<TableChange, "file">): string {
  const lines = linesOf(text);
  const at = added === undefined ? lines.length : lines.findIndex((line) => line.trim() === added);
  if (at < 0) return text;
  const missing = removed.filter((old) => !lines.some((line) => line.trim() === old));
  const head = lines
    .slice(0, at)
    .join("")
    .replace(/(?<=[^\n])$/, "\n");
  return head + missing.map((line) => `${line}\n`).join("") + lines.slice(at + 1).join("");
}

function linesOf(text: string): string[] {
  return text.match(/[^\r\n]*(\r*\n|\r)|[^\r\n]+/g) ?? [];
}

/** One line from its fields. systemd undoes only these four escapes, so any other odd character is refused. */
export function formatTableLine(fields: readonly string[]): string {
  const escaped = fields.map((field) =>
    field.replace(/[ \t\n\\]/g, (one) => `\\${one.charCodeAt(0).toString(8).padStart(3, "0")}`),
  );
  const line = escaped.join(" ");
  const [read] = tableLines(line, "");
  if (read?.flaw || read?.fields.join("\n") !== escaped.join("\n"))
    throw new StcError("invalid-argument", `a line of a table cannot hold this: ${line}`);
  return line;
}
