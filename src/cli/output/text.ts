import { fstatSync } from "node:fs";
import { isatty } from "node:tty";
import { escapeHex } from "../../base/bytes.ts";

/** Control characters, bytes that are not UTF-8, and the marks that reorder or break a line. */
const UNSAFE = /[\p{Cc}\p{Cs}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;

/** One line that is safe to print: whatever could act on a terminal is shown as \xNN. */
export function safeText(text: string): string {
  return /[^ -~]/.test(text) ? text.replace(UNSAFE, escapeHex) : text;
}

const STYLES = { bold: "1", red: "1;31", yellow: "1;33" } as const;

/** node:tty brings all of Node's streams with it, which a pipe, a file or /dev/null (major 1) does not need. */
export function isTerminal(descriptor: number): boolean {
  const stats = fstatSync(descriptor);
  return stats.isCharacterDevice() && stats.rdev >> 8 !== 1 && isatty(descriptor);
}

export function styled(text: string, style: keyof typeof STYLES, descriptor: number): string {
  const withoutColour = !isTerminal(descriptor) || Boolean(process.env.NO_COLOR) || process.env.TERM === "dumb";
  return withoutColour ? text : `\x1b[${STYLES[style]}m${text}\x1b[0m`;
}

/** The same for a file's text, which keeps its lines and tabs, and gets one newline at its end. */
export function safeLines(text: string): string {
  return `${text.trimEnd().replace(/[^\t\n]+/g, safeText)}\n`;
}
