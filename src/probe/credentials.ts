import { basename } from "node:path";
import { attempt, readBytes, statPath } from "./files.ts";

/** How mount.cifs begins the keys that it reads. */
const KEY = /^\s*(user|pass|dom)\w*/i;

/** Whether the file has a name that stc gives, also the one for trying a new password. */
export function hasOwnName(path: string): boolean {
  return /^smb-[\da-f]{16}(\.trial)?$/.test(basename(path));
}

/**
 * What mount.cifs would read otherwise than a credentials file's author meant, with file and line. It quotes nothing of
 * the file. Undefined for a file that is sound, or that we may not read.
 */
export function credentialsFlaw(path: string): string | undefined {
  // stc writes a password exactly as it was given, so its spaces and quotes are meant.
  if (hasOwnName(path)) return undefined;
  const bytes = statPath(path)?.isFile() ? attempt(() => readBytes(path, 0, 65_536).bytes) : undefined;
  const [line, cause] = (bytes && flawIn(bytes.toString("latin1"))) ?? [];
  return cause && `${path}:${line}: ${cause}`;
}

/** `text` has a character for each byte. */
export function flawIn(text: string): readonly [line: number, cause: string] | undefined {
  if (text.includes("\0")) return [1, "it is saved as UTF-16, and mount.cifs reads only UTF-8"];
  if (text.startsWith("\xef\xbb\xbf"))
    return [1, "it begins with a byte-order mark, which hides its first line from mount.cifs"];
  for (const [index, line] of text.split("\n").entries()) {
    const cause = KEY.test(line) ? flawOfLine(line) : undefined;
    if (cause) return [index + 1, `${cause}, which mount.cifs takes for a part of the value`];
  }
  return undefined;
}

function flawOfLine(line: string): string | undefined {
  const value = line.slice(line.indexOf("=") + 1);
  if (value.includes("\r")) return "the line ends with a carriage return, as on Windows";
  if (/^[ \t]|[ \t]$/.test(value)) return "the value begins or ends with a space";
  return /^(["']).*\1$/.test(value) ? "the value has a quote at each end" : undefined;
}
