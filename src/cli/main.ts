import { readFileSync } from "node:fs";
import { inspect } from "node:util";
import { version } from "../../package.json";
import { decodeBytes } from "../base/bytes.ts";
import { describeError, errnoName, StcError } from "../base/error.ts";
import { traceTo } from "../base/trace.ts";
import type { CommonSettings } from "./common-flags.ts";
import { type Flag, formatFlags } from "./flags.ts";
import { Terminal } from "./output/terminal.ts";

/** Gives whether the wanted state holds, or an exit status of its own. */
export type Program = (argv: readonly string[], terminal: Terminal) => Promise<boolean | number>;

/** The one error boundary. The exit status is 1 until the program has returned success, however else it ends. */
export function main(name: string, program: Program): void {
  const terminal = new Terminal(name);
  const fail = (error: unknown): void => {
    const foreseen = error instanceof StcError || errnoName(error) !== undefined;
    const remedy = foreseen ? undefined : "This is a bug in stc. STC_DEBUG=1 shows where.";
    terminal.fail(error instanceof StcError ? error : new StcError("failed", describeError(error), { remedy }));
    if (process.env.STC_DEBUG === "1")
      terminal.fail(new StcError("failed", "the stack", { details: [inspect(error)] }));
    process.exit(1);
  };
  if (/(^|[,:])(debug|7)(,|$)/.test(process.env.SYSTEMD_LOG_LEVEL ?? "")) traceTo((line) => terminal.notice(line));
  process.exitCode = 1;
  process.on("uncaughtException", fail);
  // Nothing is buffered, and a plain exit spares the milliseconds in which Node would tidy up.
  program(rawArguments(), terminal).then((result) => {
    terminal.quiet();
    process.exit(typeof result === "number" ? result : Number(!result));
  }, fail);
}

/** Answers --help and --version. Gives whether one of them was asked for. */
export function answerHelp<Settings>(
  settings: CommonSettings,
  terminal: Terminal,
  usage: string,
  groups: Readonly<Record<string, readonly Flag<Settings>[]>>,
): boolean {
  const sections = (): string[] => Object.entries(groups).map(([title, flags]) => `${title}:\n${formatFlags(flags)}`);
  if (settings.help) terminal.print([usage, ...sections()].join("\n"));
  else if (settings.version) terminal.say(`stc ${version}`);
  return Boolean(settings.help || settings.version);
}

/** Node replaces bytes that are not UTF-8, and a label may consist of them. The kernel still has the originals. */
function rawArguments(): string[] {
  const argv = process.argv.slice(2);
  if (!argv.some((word) => word.includes("\ufffd"))) return argv;
  return decodeBytes(readFileSync("/proc/self/cmdline"))
    .split("\0")
    .slice(-argv.length - 1, -1);
}
