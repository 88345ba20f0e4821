import { escapeHex, unescapeHex } from "../../base/bytes.ts";
import { siphash24 } from "./siphash.ts";

export const MAX_UNIT_NAME = 255;

const LONG_NAME_KEY = "ecf237fb58324a32849f069b0d21eb9a";
const UNIT_NAME =
  /^[\w:.\\-]+(@[\w:.\\@-]*)?\.(service|socket|target|device|mount|automount|swap|timer|path|slice|scope)$/;

/** As systemd-escape does it. */
export function escapeName(text: string): string {
  return text.replace(/^\.|[^\w:./]/gu, escapeHex).replaceAll("/", "-");
}

/** As systemd-escape --path does it. */
export function escapePath(path: string): string {
  const parts = path.split("/").filter((part) => part !== "" && part !== ".");
  return parts.length === 0 ? "-" : escapeName(parts.join("/"));
}

export function unescapeName(escaped: string): string {
  return unescapeHex(escaped.replaceAll("-", "/"));
}

/** The path behind an escaped name. That of a hashed name is cut short. */
export function unescapePath(escaped: string): string {
  return escaped === "-" ? "/" : `/${unescapeName(escaped)}`;
}

export function pathUnitName(path: string, type: "mount" | "automount" | "device" | "swap"): string {
  return unitName(escapePath(path), type);
}

export function unitsAt(where: string): [mount: string, automount: string] {
  return [pathUnitName(where, "mount"), pathUnitName(where, "automount")];
}

/** Joins an escaped stem and a type. A name that is too long is cut and hashed, as the manager does it. */
export function unitName(stem: string, type: string): string {
  const name = `${stem}.${type}`;
  if (name.length <= MAX_UNIT_NAME) return name;
  const hash = siphash24(Buffer.from(`${name}\0`), Buffer.from(LONG_NAME_KEY, "hex"));
  const ending = `_${hash.toString("hex")}.${type}`;
  return name.slice(0, MAX_UNIT_NAME - ending.length) + ending;
}

/** Makes the name of a unit from any word, as systemctl does with its arguments. */
export function mangleName(word: string, type: string): string {
  const escaped = word.replace(/[^\w:.\\@/-]/gu, escapeHex).replaceAll("/", "-");
  return isUnitName(escaped) ? escaped : `${escaped}.${type}`;
}

export function isUnitName(name: string): boolean {
  return name.length <= MAX_UNIT_NAME && UNIT_NAME.test(name);
}

export function unitObjectPath(name: string): string {
  const label = name.replace(/^\d|[^A-Za-z0-9]/gu, (character) => escapeHex(character).replaceAll("\\x", "_"));
  return `/org/freedesktop/systemd1/unit/${label}`;
}

export function unitOfObjectPath(path: string): string {
  return unescapeHex(path.slice(path.lastIndexOf("/") + 1).replaceAll("_", "\\x"));
}
