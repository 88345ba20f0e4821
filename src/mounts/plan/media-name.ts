import { basename } from "node:path";
import { replaceCharacters } from "../../base/characters.ts";
import type { MountFacts } from "./request.ts";

export const DEFAULT_MEDIA_DIR = "/run/media/system";

/** NAME_MAX less room for the longest suffix. */
const MAX_NAME_BYTES = 230;
const MAX_CANDIDATES = 1000;

/** The names to try for a source, best first: DATA, DATA-<start of the UUID>, then that with -2, -3... */
export function* mediaNames({ signature, model, what }: MountFacts): Generator<string> {
  const choices = [signature?.label, signature?.partitionName, model, basename(what)];
  const name = choices.map((choice) => harmlessName(choice ?? "")).find(Boolean) ?? "disk";
  yield name;
  const start = /^[0-9a-z]{1,8}/i.exec(signature?.uuid ?? "")?.[0];
  const stem = start ? `${name}-${start}` : name;
  if (start) yield stem;
  for (let number = 2; number <= MAX_CANDIDATES; number++) yield `${stem}-${number}`;
}

/**
 * One visible file name from any bytes. Besides "/" and white space it replaces what would be invisible or act on a
 * terminal, what systemd would expand or unquote, and a first "." or "-", which would hide it or pass for a flag.
 */
export function harmlessName(text: string): string {
  const clean = replaceCharacters(text.trim(), ["control", "format", "surrogate", "noncharacter"], () => "_")
    .replace(/[\s/\\$"'`]/g, "_")
    .replace(/^[.-]+/, (run) => "_".repeat(run.length));
  const characters = [...clean].slice(0, MAX_NAME_BYTES);
  while (Buffer.byteLength(characters.join("")) > MAX_NAME_BYTES) characters.pop();
  return characters.join("");
}
