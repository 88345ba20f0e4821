import { escapeHex, unescapeHex } from "../../base/bytes.ts";
import { hasCharacter, replaceCharacters } from "../../base/characters.ts";
import { StcError } from "../../base/error.ts";

const C_ESCAPES: Readonly<Record<string, string>> = { n: "\n", r: "\r", t: "\t", s: " " };

/** Splits a list as a unit file has it: at white space, with quotes and C escapes. */
export function splitWords(text: string): string[] {
  const word = /(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|\\.|[^\s"'\\])+/gs;
  if (text.replace(word, "").trim() !== "")
    throw new StcError("invalid-argument", "it has an unclosed quote or a stray backslash");
  return (text.match(word) ?? []).map((found) =>
    found
      .replace(/\\.|"((?:\\.|[^"\\])*)"|'((?:\\.|[^'\\])*)'/gs, (all, double, single) => double ?? single ?? all)
      .replace(/((?:\\x[0-9a-fA-F]{2})+)|\\(.)/gs, (_all, hex: string | undefined, letter: string) =>
        hex === undefined ? (C_ESCAPES[letter] ?? letter) : unescapeHex(hex),
      ),
  );
}

/** One word of a list or a command line in a unit file. */
export function quoteWord(word: string): string {
  if (/^[^\s"'\\;]+$/.test(word) && !hasCharacter(word, ["control"])) return word;
  return `"${replaceCharacters(word.replace(/["\\]/g, "\\$&"), ["control"], escapeHex)}"`;
}

/** Whether a table of ours, whose words are parted by white space, has this one. */
export function hasWord(words: string, word: string): boolean {
  return words.includes(word) && words.split(/\s+/).includes(word);
}
