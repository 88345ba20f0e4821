import { StcError } from "./error.ts";

/** The patterns of glob(7). */
export function globPattern(glob: string): RegExp {
  const literal = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&");
  const source = glob.replace(
    /\[([!^]?)(\][^\]]*|[^\]]+)\]|\\(.)|./gsu,
    (all, negated?: string, set?: string, escaped?: string) => {
      if (set !== undefined) return `[${negated ? "^" : ""}${literal(set)}]`;
      return all === "*" ? ".*" : all === "?" ? "." : literal(escaped ?? all);
    },
  );
  try {
    return new RegExp(`^${source.replace(/(?<!\\)(\.\*)+/g, ".*")}$`, "su");
  } catch {
    throw new StcError("invalid-argument", `"${glob}" is not a pattern`);
  }
}

export function isPattern(text: string): boolean {
  return /[*?[]/.test(text);
}
