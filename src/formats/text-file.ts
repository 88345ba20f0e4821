import { closeSync, openSync, readSync } from "node:fs";
import { decodeBytes } from "../base/bytes.ts";
import { hasCharacter } from "../base/characters.ts";
import { errnoName, StcError, withPrefix } from "../base/error.ts";
import { trace } from "../base/trace.ts";

const MAX_FILE_BYTES = 16 * 2 ** 20;
const MAX_LINE_LENGTH = 65_536;
const MAX_MISTAKES = 1000;

/** Where something was written. */
export interface Origin {
  readonly file: string;
  readonly line: number;
}

export interface Line extends Origin {
  /** Without white space at either end. */
  readonly text: string;
}

export interface Problem extends Origin {
  readonly severity: "error" | "warning";
  readonly message: string;
}

/** What is wrong with some files. Reading goes on after an error, so that one run shows them all. */
export class Problems {
  readonly all: Problem[] = [];

  private errors = 0;

  /** Throws at the stated number of errors, since a file of junk has millions. */
  error({ file, line }: Origin, message: string): void {
    if (++this.errors > MAX_MISTAKES) {
      const details = this.all
        .filter(({ severity }) => severity === "error")
        .slice(0, 5)
        .map(problemText);
      throw new StcError("invalid-config", `${file} has more than ${MAX_MISTAKES} mistakes, and is not read further`, {
        details,
      });
    }
    this.all.push({ file, line, severity: "error", message });
  }

  warn({ file, line }: Origin, message: string): void {
    this.all.push({ file, line, severity: "warning", message });
  }

  /** Runs a parser, and notes its refusal as an error at this place. */
  check<Result>(origin: Origin, parse: () => Result, context = ""): Result | undefined {
    try {
      return parse();
    } catch (error) {
      if (!(error instanceof StcError)) throw error;
      this.error(origin, context + error.message);
      return undefined;
    }
  }

  /** Passes on the warnings, and throws if there is an error. */
  settle(warn: (text: string) => void): void {
    const texts = (severity: string): string[] => this.all.filter((one) => one.severity === severity).map(problemText);
    for (const text of texts("warning")) warn(text);
    const [first, ...others] = texts("error");
    if (first !== undefined) throw new StcError("invalid-config", first, { details: others.slice(0, 20) });
  }
}

export function problemText({ file, line, message }: Problem): string {
  return `${file}:${line}: ${message}`;
}

/** The text of a file, however it was saved. Undefined if it does not exist. */
export function readTextFile(path: string): string | undefined {
  trace("probe", path);
  try {
    return decodeText(readLimited(path, MAX_FILE_BYTES));
  } catch (error) {
    if (errnoName(error) === "ENOENT") return undefined;
    throw withPrefix(`cannot read ${path}`, error);
  }
}

/** Reads a file, a pipe or a descriptor to its end, but not past the limit. */
export function readLimited(source: string | number, limit: number): Buffer {
  const file = typeof source === "string" ? openSync(source, "r") : source;
  try {
    const chunks: Buffer[] = [];
    for (let length = 0; length <= limit; ) {
      const chunk = Buffer.allocUnsafe(65_536);
      const count = readSync(file, chunk);
      if (count === 0) return Buffer.concat(chunks);
      chunks.push(chunk.subarray(0, count));
      length += count;
    }
    throw new StcError("invalid-config", `it is larger than the limit of ${limit / 2 ** 20} MiB`);
  } finally {
    if (file !== source) closeSync(file);
  }
}

/** UTF-16 is known by its mark, or by the NUL beside an ASCII first character. */
export function decodeText(bytes: Buffer): string {
  const [first, second] = bytes;
  const even = (): Buffer => Buffer.from(bytes.subarray(0, bytes.length & ~1));
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return even().toString("utf16le");
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return even().swap16().toString("utf16le");
  return decodeBytes(bytes);
}

/** The lines that are neither blank nor a comment. No message quotes a line, which may hold a passphrase. */
export function* contentLines(text: string, file: string, problems: Problems): Generator<Line> {
  for (const line of allLines(text, file)) {
    const flaw = flawOf(line.text);
    if (flaw) problems.error(line, flaw);
    else yield line;
  }
}

export interface TableLine extends Origin {
  /** With their octal escapes still in them. */
  readonly fields: readonly string[];
  /** What is wrong with the way that the line was saved. */
  readonly flaw: string | undefined;
}

/**
 * The same for fstab and crypttab, in fields and up to a comment. The caller decides what a flaw means. The lines come
 * one at a time, so that the reading of junk can stop early.
 */
export function* tableLines(text: string, file: string): Generator<TableLine> {
  for (const { text: whole, line } of allLines(text, file)) {
    const content = whole.replace(/\s#.*/s, "");
    const fields = content.length > MAX_LINE_LENGTH ? [] : (content.match(/(?:[A-Z]+="[^"]*"|\S)+/g) ?? []);
    yield { file, line, fields, flaw: flawOf(content) };
  }
}

function* allLines(text: string, file: string): Generator<Line> {
  let line = 0;
  for (const [raw] of text.matchAll(/[^\r\n]*(?:\r*\n|\r|$)/g)) {
    line++;
    // trim() takes a byte-order mark too, also that of a file which was joined to another.
    const content = raw.trim();
    if (content !== "" && content !== "\x1a" && !content.startsWith("#")) yield { file, line, text: content };
  }
}

function flawOf(text: string): string | undefined {
  if (text.length > MAX_LINE_LENGTH) return `the line is longer than ${MAX_LINE_LENGTH} characters`;
  if (hasCharacter(text, ["surrogate"])) return "the line is not valid UTF-8: save the file as UTF-8";
  const hasInvisible = hasCharacter(text.replaceAll("\t", ""), ["control"]) || /[\u200b\u2060\ufeff]/.test(text);
  return hasInvisible ? "the line has an invisible character" : undefined;
}
