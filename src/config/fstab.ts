import { resolve } from "node:path";
import { unescapeOctal } from "../bytes.ts";
import { splitOptions } from "../unit/mount-options.ts";
import { contentLines, fieldsOf, type Line, type Origin, type Problems } from "./text-file.ts";

export const FSTAB = "/etc/fstab";

export interface FstabEntry extends Origin {
  readonly what: string;
  readonly where: string;
  readonly type: string | undefined;
  readonly options: readonly string[];
  readonly pass: number;
}

/** The entries that mount something: swap lines are passed over. See fstab(5). */
export function parseFstab(text: string, file: string, problems: Problems): FstabEntry[] {
  const entries = new Map<string, FstabEntry>();
  for (const line of contentLines(text, file, problems)) {
    const entry = parseEntry(line, problems);
    const earlier = entry && entries.get(entry.where);
    if (earlier) problems.error(line, `${earlier.where} is already the mount point of line ${earlier.line}`);
    else if (entry) entries.set(entry.where, entry);
  }
  return [...entries.values()];
}

function parseEntry(line: Line, problems: Problems): FstabEntry | undefined {
  const fields = fieldsOf(line).map(unescapeOctal);
  const [what = "", where = "", type, options = "", dump = "0", pass = "0"] = fields;
  const refuse = (message: string): undefined => void problems.error(line, message);
  if (type === undefined) return refuse("a line needs a source, a mount point and a type");
  if (fields.length > 6 || !/^\d+$/.test(dump + pass)) {
    return refuse("only two numbers may follow the options; write a space in a field as \\040");
  }
  if (type === "swap" || type === "ignore") return undefined;
  if (!where.startsWith("/")) return refuse(`the mount point "${where}" is not an absolute path`);
  if (!/^[\w.,+-]+$/.test(type)) return refuse(`"${type}" is not a type; write a space in a field as \\040`);
  return problems.check(line, () => ({
    file: line.file,
    line: line.line,
    what,
    where: resolve(where),
    type: type === "auto" ? undefined : type,
    options: splitOptions(options).filter((option) => option !== "defaults"),
    pass: Number(pass),
  }));
}
