import { Command, CommanderError, Option } from "commander";
import { StcError, withPrefix } from "../base/error.ts";
import { didYouMean } from "../base/suggest.ts";

/** One flag of a command. The help, the manual and the completions are checked against these. */
export interface Flag<Settings> {
  readonly long?: string;
  readonly short?: string;
  /** The name of its value, if it takes one. */
  readonly value?: string;
  /** Undefined for a flag that is accepted but not advertised. */
  readonly help?: string | undefined;
  /** A flag that the tool which we replace does not have. It yields a prefix to those that it has. */
  readonly ours?: true;
  /** The release that brought the flag, unless that was the first. It yields a prefix to all older flags. */
  readonly release?: 2 | 3 | 4;
  readonly apply: (settings: Settings, value: string) => void;
}

/** Applies the flags in the order given, as getopt_long would find them, and returns them and the other words. */
export function parseFlags<Settings>(
  argv: readonly string[],
  flags: readonly Flag<Settings>[],
  settings: Settings,
): { words: string[]; given: Flag<Settings>[] } {
  const given = new Set<Flag<Settings>>();
  const command = new Command().exitOverride().configureOutput({ outputError: () => {} });
  const words = expandPrefixes(argv, flags);
  // Telling commander of every flag would take longer than the parsing.
  for (const flag of flags.filter((flag) => words.some((word) => mayBe(word, flag)))) {
    const option = new Option(`${spelling(flag)}${flag.value ? " <value>" : ""}`);
    command.addOption(option).on(`option:${option.name()}`, (value?: string) => {
      given.add(flag);
      try {
        flag.apply(settings, value ?? "");
      } catch (error) {
        throw withPrefix(flag.long ? `--${flag.long}` : `-${flag.short}`, error);
      }
    });
  }
  try {
    const { operands, unknown } = command.parseOptions(words);
    if (unknown.length > 0) throw new StcError("invalid-argument", `unknown option '${unknown[0]}'`);
    return { words: operands, given: [...given] };
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    throw new StcError(
      "invalid-argument",
      error.message
        .replace(/^error: /, "")
        .replace(" <value>", "")
        .split("\n")[0] ?? "",
    );
  }
}

export function formatFlags<Settings>(flags: readonly Flag<Settings>[]): string {
  const rows = flags.flatMap((flag) => {
    const value = flag.value ? `${flag.long ? "=" : " "}${flag.value}` : "";
    return flag.help ? [[`${flag.short ? "" : "    "}${spelling(flag)}${value}`, flag.help] as const] : [];
  });
  const width = Math.max(...rows.map(([name]) => name.length));
  return rows.map(([name, help]) => `  ${name.padEnd(width)}  ${help}\n`).join("");
}

/** A flag that takes one of a few words. */
export function oneOf<Word extends string>(value: string, words: readonly Word[]): Word {
  const word = words.find((candidate) => candidate === value);
  if (word === undefined) throw new StcError("invalid-argument", `"${value}" is not one of ${words.join(", ")}`);
  return word;
}

function spelling({ short, long }: { short?: string; long?: string }): string {
  return [short && `-${short}`, long && `--${long}`].filter(Boolean).join(", ");
}

function mayBe(word: string, { short, long }: { short?: string; long?: string }): boolean {
  if (word.startsWith("--")) return word === `--${long}` || word.startsWith(`--${long}=`);
  return word.startsWith("-") && short !== undefined && word.includes(short);
}

/** commander knows no prefixes. A flag's value may look like a flag itself, so values are stepped over. */
function expandPrefixes<Settings>(argv: readonly string[], flags: readonly Flag<Settings>[]): string[] {
  const expanded = [...argv];
  for (let index = 0; index < expanded.length && expanded[index] !== "--"; index++) {
    const word = expanded[index] ?? "";
    const [, prefix, value] = /^--([^=]*)(=.*)?$/s.exec(word) ?? [];
    if (prefix !== undefined) {
      const flag = byPrefix(prefix, flags);
      if (value !== undefined && !flag.value) throw new StcError("invalid-argument", `--${flag.long} takes no value`);
      expanded[index] = `--${flag.long}${value ?? ""}`;
      if (flag.value && value === undefined) index++;
    } else if (word.startsWith("-")) {
      const firstWithValue = [...word].findIndex((letter) => flags.some((flag) => flag.short === letter && flag.value));
      if (firstWithValue === word.length - 1) index++;
    }
  }
  return expanded;
}

function byPrefix<Settings>(prefix: string, flags: readonly Flag<Settings>[]): Flag<Settings> {
  const matching = flags.filter((flag) => flag.long?.startsWith(prefix));
  const rank = ({ ours, release }: Flag<Settings>): number => release ?? (ours ? 1 : 0);
  const candidates = matching.filter((flag) => matching.every((other) => rank(flag) <= rank(other)));
  const flag = matching.find(({ long }) => long === prefix) ?? (candidates.length === 1 ? candidates[0] : undefined);
  if (flag) return flag;
  if (candidates.length > 1) {
    throw new StcError(
      "invalid-argument",
      `--${prefix} is ambiguous: ${candidates.map(({ long }) => `--${long}`).join(", ")}`,
    );
  }
  const known = flags.flatMap(({ long }) => long ?? []);
  throw new StcError("invalid-argument", `unknown option '--${prefix}'`, { remedy: didYouMean(prefix, known, "--") });
}
