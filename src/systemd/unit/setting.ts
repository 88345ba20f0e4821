import { hasCharacter } from "../../base/characters.ts";
import { StcError, withPrefix } from "../../base/error.ts";
import { didYouMean } from "../../base/suggest.ts";
import { definitionOf, settingNames } from "./properties.ts";
import type { Setting, UnitType } from "./unit.ts";
import { unitNames } from "./values.ts";
import { quoteWord } from "./words.ts";

/** The manager writes a transient unit to a file unquoted, and reads that back at every daemon-reload. */
const NOT_IN_A_FILE = /[\n\r]|^[ \t]|[ \t\\]$/;

/** A setting from the text that a unit file would have, except that "%" is no specifier. */
export function setting(type: UnitType, name: string, value: string): Setting {
  const definition = definitionOf(type, name);
  if (!definition) throw unknownSetting(type, name);
  try {
    checkText(value);
    if (NOT_IN_A_FILE.test(value)) {
      throw new StcError(
        "invalid-argument",
        "a unit cannot hold a line break, a space at either end, or a backslash at the end",
      );
    }
    const properties = definition.convert(name, value);
    const isText = properties.some(({ signature }) => signature.includes("s"));
    const line = `${name}=${isText ? value.replaceAll("%", "%%") : value}`;
    return { name, value, section: definition.section, line, properties };
  } catch (error) {
    throw withPrefix(`bad ${name}=${value}`, error);
  }
}

/** A setting from a list of unit names, paths or variables, each taken as it is. */
export function listSetting(type: UnitType, name: string, items: readonly string[]): Setting {
  const isUnitList = definitionOf(type, name)?.convert === unitNames;
  return setting(type, name, (isUnitList ? items : items.map(quoteWord)).join(" "));
}

/**
 * ExecStart= and its kin; the manager looks for a bare name in its own path. The ":" prefix would turn variables off,
 * but systemd 252 loses a command that was sent with it at the next daemon-reload.
 */
export function commandSetting(name: string, argv: readonly string[], { ignoreFailure = false } = {}): Setting {
  for (const word of argv) {
    checkText(word);
    refuseVariables(word);
  }
  const value = argv.map(quoteWord).join(" ");
  return {
    name,
    value,
    section: "Service",
    line: `${name}=${ignoreFailure ? "-" : ""}${value.replaceAll("%", "%%")}`,
    properties: [{ name, signature: "a(sasb)", value: [[argv[0] ?? "", argv, ignoreFailure]] }],
  };
}

/** For a word that the manager puts on a command line, as it does with What= and Where=: /mnt/a${b} would be /mnt/a. */
export function refuseVariables(word: string): void {
  const expanded = /^\$.|\$\$|\$\{.*\}/s.exec(word)?.[0];
  if (expanded) throw new StcError("invalid-argument", `systemd would take "${expanded}" for a variable`);
}

/** The argument of -p. In a list of units, %n and %N stand for `unitName`, with and without its suffix. */
export function parseAssignment(type: UnitType, assignment: string, unitName: string): Setting {
  const [, name, text = ""] = /^([^=]+)=(.*)$/s.exec(assignment) ?? [];
  if (name === undefined)
    throw new StcError("invalid-argument", `the property "${assignment}" is not of the form NAME=VALUE`);
  const specifiers: Readonly<Record<string, string>> = { "%n": unitName, "%N": unitName.replace(/\.\w+$/, "") };
  const namesUnits = definitionOf(type, name.trim())?.convert === unitNames;
  const value = namesUnits ? text.replace(/%[nN]/g, (specifier) => specifiers[specifier] ?? "") : text;
  return setting(type, name.trim(), value.trim());
}

/** sd-bus hangs up on a string with a NUL, a surrogate or a noncharacter. */
function checkText(text: string): void {
  if (text.includes("\0") || hasCharacter(text, ["surrogate", "noncharacter"]))
    throw new StcError("invalid-argument", "systemd takes only valid UTF-8");
}

function unknownSetting(type: UnitType, name: string): StcError {
  const [other, flag] =
    type === "mount" ? (["automount", "--automount-property"] as const) : (["mount", "--property"] as const);
  if (definitionOf(other, name)) {
    return new StcError("invalid-argument", `${name}= is a property of the ${other} unit`, {
      remedy: `Set it with ${flag}.`,
    });
  }

  return new StcError("invalid-argument", `unknown ${type} property ${name}`, {
    remedy: didYouMean(name, settingNames(type)),
  });
}
