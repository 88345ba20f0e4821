import { fstatSync } from "node:fs";
import { isatty } from "node:tty";
import { escapeHex } from "../../base/bytes.ts";
import { replaceCharacters } from "../../base/characters.ts";
import { parseBoolean } from "../../systemd/unit/boolean.ts";

/** One line that is safe to print: whatever could act on a terminal is shown as \xNN. */
export function safeText(text: string): string {
  return replaceCharacters(text, ["control", "surrogate", "layout"], escapeHex);
}

const STYLES = { bold: "1", red: "1;31", yellow: "1;33" } as const;

/** node:tty brings all of Node's streams with it, which a pipe, a file or /dev/null (major 1) does not need. */
export function isTerminal(descriptor: number): boolean {
  const stats = fstatSync(descriptor);
  return stats.isCharacterDevice() && stats.rdev >> 8 !== 1 && isatty(descriptor);
}

export function styled(text: string, style: keyof typeof STYLES, descriptor: number): string {
  const { SYSTEMD_COLORS, NO_COLOR, TERM } = process.env;
  const chosen = /^(16|256|24bit)$/.test(SYSTEMD_COLORS ?? "") || booleanVariable(SYSTEMD_COLORS);
  return (chosen ?? (isTerminal(descriptor) && !NO_COLOR && TERM !== "dumb"))
    ? `\x1b[${STYLES[style]}m${text}\x1b[0m`
    : text;
}

/** As with systemd, a value that is no boolean counts as not set. */
export function booleanVariable(value: string | undefined): boolean | undefined {
  try {
    return value === undefined ? undefined : parseBoolean(value);
  } catch {
    return undefined;
  }
}

/** The same for a file's text, which keeps its lines and tabs, and gets one newline at its end. */
export function safeLines(text: string): string {
  return `${text.trimEnd().replace(/[^\t\n]+/g, safeText)}\n`;
}
