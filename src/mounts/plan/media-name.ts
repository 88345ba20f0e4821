import { basename } from "node:path";
import { replaceCharacters } from "../../base/characters.ts";
import { escapePath, MAX_UNIT_NAME } from "../../systemd/unit/name.ts";
import type { MountFacts } from "./request.ts";

export const DEFAULT_MEDIA_DIR = "/run/media/system";

/** NAME_MAX less room for the longest suffix. */
const MAX_NAME_BYTES = 230;
/** What a name that has to be cut leaves of a unit's name, for the template around it in MediaWants=. */
const TEMPLATE_ROOM = 40;
const MAX_CANDIDATES = 1000;

/** The names to try for a source, best first: DATA, DATA-<start of the UUID>, then that with -2, -3... */
export function* mediaNames(
  { signature, fallbackName, model, what }: MountFacts,
  directory: string,
): Generator<string> {
  const choices = [signature?.label, signature?.partitionName, fallbackName, model, basename(what)];
  const name = choices.map((choice) => harmlessName(choice ?? "")).find(Boolean) ?? "disk";
  yield fittingName(directory, name, "");
  const start = /^[0-9a-z]{1,8}/i.exec(signature?.uuid ?? "")?.[0];
  const suffix = start ? `-${start}` : "";
  if (start) yield fittingName(directory, name, suffix);
  for (let number = 2; number <= MAX_CANDIDATES; number++) yield fittingName(directory, name, `${suffix}-${number}`);
}

/**
 * systemd hashes a unit's name that is too long, and an automount with such a name does not find its mount. Each byte
 * outside ASCII takes four characters there, so 29 Cyrillic letters are enough.
 */
function fittingName(directory: string, name: string, suffix: string): string {
  const room = (stem: string): number =>
    MAX_UNIT_NAME - `${escapePath(`${directory}/${stem}${suffix}`)}.automount`.length;
  if (room(name) >= 0) return name + suffix;
  const characters = [...name];
  while (characters.length > 1 && room(characters.join("")) < TEMPLATE_ROOM) characters.pop();
  return (room(characters.join("")) >= 0 ? characters.join("") : name) + suffix;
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
