import { StcError } from "../../base/error.ts";

export const ID_MAP_OPTION = "X-mount.idmap";

/** Splits Options= at its commas, but not inside double quotes (SELinux contexts hold commas). */
export function splitOptions(text: string): string[] {
  if (text.split('"').length % 2 === 0)
    throw new StcError("invalid-argument", `the options ${text} have an unclosed quote`);
  return (text.match(/(?:"[^"]*"|[^,"])+/g) ?? []).map((option) => option.trim()).filter(Boolean);
}

export function optionName(option: string): string {
  return option.split("=", 1)[0] ?? "";
}

/** The text after "=", without its quotes. Undefined for a bare flag. */
export function optionValue(option: string): string | undefined {
  const equals = option.indexOf("=");
  return equals < 0 ? undefined : option.slice(equals + 1).replace(/^"(.*)"$/s, "$1");
}

/** The last option with one of these names: as with mount(8), the last one wins. */
export function findOption(options: readonly string[], ...names: string[]): string | undefined {
  return options.findLast((option) => names.includes(optionName(option)));
}

export function lastValue(options: readonly string[], ...names: string[]): string | undefined {
  return optionValue(findOption(options, ...names) ?? "");
}

/** The bytes of offset= or sizelimit=, as mount(8) reads them. Undefined for a spelling that is not known here. */
export function parseOffset(text: string): number | undefined {
  const [, digits, unit = "", suffix] = /^(0|[1-9]\d*|0x[\da-f]+)(?:([KMGT])(iB|B)?)?$/i.exec(text) ?? [];
  const power = unit ? "KMGT".indexOf(unit.toUpperCase()) + 1 : 0;
  return digits === undefined ? undefined : Number(digits) * (suffix?.length === 1 ? 1000 : 1024) ** power;
}

export function hasOption(options: readonly string[], ...names: string[]): boolean {
  return findOption(options, ...names) !== undefined;
}

/** A default, unless the user has given that option or one of its `rivals`. */
export function unlessGiven(given: readonly string[], option: string, ...rivals: string[]): string[] {
  return hasOption(given, optionName(option), ...rivals) ? [] : [option];
}

export function isReadOnly(options: readonly string[]): boolean {
  return findOption(options, "ro", "rw") === "ro";
}

export function isBind(options: readonly string[], type: string | undefined): boolean {
  return hasOption(options, "bind", "rbind") || type === "bind" || type === "rbind";
}

/** Options that mount(8) or systemd act on, and that the kernel never shows. */
export function isUserspaceOption(option: string): boolean {
  return /^(x-|(defaults|auto|noauto|nofail|_netdev|r?bind|loop|offset|sizelimit|comment|nouser)(=|$))/i.test(option);
}

/**
 * Whether an option carries a password: by the last word of its name, as dislocker's user-password= does; after a user's
 * name, as mount.cifs and curlftpfs take it; or inside its value, as in ecryptfs's key=passphrase:passphrase_passwd=.
 */
export function isPassword(option: string): boolean {
  const byName = /(^|[-_.:])(pass(wd|word|phrase)?2?|secret([-_]access)?([-_]key)?|token)=./i;
  return byName.test(option) || /^(user(name)?=.*%|(proxy_)?user=[^:]+:)./.test(option);
}

export function hidePasswords(options: readonly string[]): string[] {
  return options.map((option) => (isPassword(option) ? `${optionName(option)}=(hidden)` : option));
}
