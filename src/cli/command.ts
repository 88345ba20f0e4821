import { StcError } from "../base/error.ts";
import { type CommonSettings, GENERAL_FLAGS } from "./common-flags.ts";
import { type Flag, parseFlags } from "./flags.ts";
import { answerHelp, type Program } from "./main.ts";
import type { Terminal } from "./output/terminal.ts";

interface Definition<Settings extends CommonSettings> {
  /** What follows the command's name. */
  readonly usage: string;
  readonly summary: string;
  /** More for its own --help. */
  readonly details?: string;
  /** The least and the most arguments. */
  readonly words: readonly [number, number];
  readonly flags: readonly Flag<Settings>[];
  readonly run: (settings: Settings, words: readonly string[], terminal: Terminal) => ReturnType<Program>;
}

export interface Command {
  readonly summary: string;
  readonly program: (name: string) => Program;
}

export const ANY = Number.POSITIVE_INFINITY;

/** A command of stc. Every field of its settings must be optional, since they start out empty. */
export function command<Settings extends CommonSettings>(definition: Definition<Settings>): Command {
  const {
    usage,
    summary,
    details,
    words: [least, most],
    flags,
    run,
  } = definition;
  const program =
    (name: string): Program =>
    async (argv, terminal) => {
      const settings = {} as Settings;
      const groups = { ...(flags.length > 0 && { Options: flags }), General: GENERAL_FLAGS };
      const { words } = parseFlags<Settings>(argv, Object.values(groups).flat(), settings);
      const synopsis = `Usage: ${name} [OPTION...] ${usage}`.trimEnd();
      if (
        answerHelp<Settings>(settings, terminal, `${synopsis}\n\n${summary}.\n${details ? `${details}\n` : ""}`, groups)
      )
        return true;
      if (words.length < least || words.length > most) {
        throw new StcError("invalid-argument", `too ${words.length < least ? "few" : "many"} arguments`, {
          remedy: synopsis,
        });
      }
      return run(settings, words, terminal);
    };
  return { summary, program };
}
