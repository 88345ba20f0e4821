import { constants } from "node:os";
import { StcError } from "../../base/error.ts";
import { parseBoolean } from "./boolean.ts";
import { isUnitName } from "./name.ts";
import { INFINITY, parseTimeSpan } from "./time-span.ts";
import type { BusProperty, BusValue } from "./unit.ts";
import { splitWords } from "./words.ts";

/** Turns the text of a setting into what the manager takes on the bus. */
export type Converter = (name: string, text: string) => BusProperty[];

export function typed(signature: string, parse: (text: string) => BusValue, rename?: string): Converter {
  return (name, text) => [{ name: rename ?? name, signature, value: parse(text) }];
}

export function expected(text: string, what: string): never {
  throw new StcError("invalid-argument", `"${text}" is not ${what}`);
}

export const string = typed("s", (text) => text);
export const boolean = typed("b", parseBoolean);
export const words = typed("as", splitWords);

export const mode = typed("u", (text) =>
  /^0*[0-7]{1,4}$/.test(text) ? Number.parseInt(text, 8) : expected(text, "an octal file mode"),
);

export const timeSpan: Converter = (name, text) => typed("t", parseTimeSpan)(name.replace(/Sec$/, "USec"), text);

/** A backslash is part of a unit's name, not an escape. */
export const unitNames = typed("as", (text) =>
  (text.match(/[^\s"']+/g) ?? []).map((name) => (isUnitName(name) ? name : expected(name, "the name of a unit"))),
);

export const paths = typed("as", (text) =>
  splitWords(text).map((path) => (/^[-+]*\//.test(path) ? path : expected(path, "an absolute path"))),
);

export const signal = typed("i", (text) => {
  const known: Readonly<Record<string, number | undefined>> = { ...constants.signals };
  return (
    known[`SIG${text.replace(/^SIG/, "")}`] ??
    (/^\d+$/.test(text) ? parseInteger(text, 1, 64) : expected(text, "a signal"))
  );
});

/** "|" makes it a trigger, and "!" negates it. */
export const condition: Converter = (name, text) => {
  const [, trigger, negate, parameter = ""] = /^(\|?)\s*(!?)\s*(.*)$/s.exec(text) ?? [];
  const value = text === "" ? [] : [[name, trigger === "|", negate === "!", parameter]];
  return [{ name: name.startsWith("Assert") ? "Asserts" : "Conditions", signature: "a(sbbs)", value }];
};

export function oneOf(choices: string): Converter {
  const all = choices.split(" ");
  return typed("s", (text) => (all.includes(text) ? text : expected(text, `one of ${all.join(", ")}`)));
}

/** A word that the bus has as its place in a list. "-" marks a number that has no word. */
export function numbered(choices: string): Converter {
  const all = choices.split(" ");
  return typed("i", (text) => {
    const index = /^\d+$/.test(text) ? Number(text) : all.indexOf(text);
    return (all[index] ?? "-") !== "-"
      ? index
      : expected(text, `one of ${all.filter((word) => word !== "-").join(", ")}`);
  });
}

export function integer(signature: "i" | "u", least: number, most: number): Converter {
  return typed(signature, (text) => parseInteger(text, least, most));
}

export function parseInteger(text: string, least: number, most: number): number {
  const value = /^[-+]?\d+$/.test(text) ? Number(text) : Number.NaN;
  return value >= least && value <= most ? value : expected(text, `a whole number from ${least} to ${most}`);
}

/** "1.5G", "1G 512M" or "infinity". */
export function parseSize(text: string, base = 1024n): bigint {
  if (text === "infinity") return INFINITY;
  if (!/^(\d+(\.\d+)? *[BKMGTPE] *)*(\d+(\.\d+)?)?$/.test(text) || text === "") expected(text, "a size, such as 512M");
  let total = 0n;
  for (const [, whole, decimals = "", unit] of text.matchAll(/(\d+)(?:\.(\d+))? *([BKMGTPE]?)/g)) {
    const factor = base ** BigInt("BKMGTPE".indexOf(unit || "B"));
    total += (BigInt(whole + decimals) * factor) / 10n ** BigInt(decimals.length);
  }
  return total < INFINITY ? total : expected(text, "a size below 16E");
}
