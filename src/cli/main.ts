import { readFileSync } from "node:fs";
import { version } from "../../package.json";
import { decodeBytes } from "../bytes.ts";
import { describeError, errorCode, StcError } from "../error.ts";
import { parseHost } from "../manager/host.ts";
import { openSession, type Session } from "../operations/session.ts";
import { Terminal } from "../output/terminal.ts";
import type { CommonSettings } from "./common-flags.ts";
import { type Flag, formatFlags } from "./flags.ts";

/** Gives whether the wanted state holds, or an exit status of its own. */
export type Program = (argv: readonly string[], terminal: Terminal) => Promise<boolean | number>;

/** The one error boundary. The exit status is 1 until the program has returned success, however else it ends. */
export function main(name: string, program: Program): void {
  const terminal = new Terminal(name);
  const fail = (error: unknown): void => {
    const foreseen = error instanceof StcError || errorCode(error) !== undefined;
    const remedy = foreseen ? undefined : "This is a bug in stc. STC_DEBUG=1 shows where.";
    terminal.fail(error instanceof StcError ? error : new StcError(describeError(error), { remedy }));
    if (process.env.STC_DEBUG === "1") console.error(error);
  };
  process.exitCode = 1;
  process.on("uncaughtException", (error) => {
    fail(error);
    process.exit(1);
  });
  program(rawArguments(), terminal).then((success) => {
    terminal.quiet();
    process.exitCode = typeof success === "number" ? success : Number(!success);
  }, fail);
}

/** Runs work with a session. The first Ctrl-C asks it to undo what it has begun, and the second ends it. */
export async function withSession<Result>(
  settings: CommonSettings,
  terminal: Terminal,
  work: (session: Session) => Promise<Result>,
): Promise<Result> {
  const interruption = new AbortController();
  const session = openSession({
    host: parseHost(settings.user ? "user" : "system", settings.host, settings.machine),
    askPassword: !settings.noAskPassword,
    block: !settings.noBlock,
    dryRun: settings.dryRun ?? false,
    signal: interruption.signal,
    report: {
      warn: (text, details) => terminal.warn(text, details),
      waiting: (text) => (settings.quiet ? undefined : terminal.waiting(text)),
      prompting: (ask) => terminal.lend(ask),
    },
  });
  const interrupt = (): void => {
    if (interruption.signal.aborted) {
      terminal.fail(new StcError("interrupted again: systemd goes on with what was queued"));
      session.manager.close();
      process.exit(1);
    }
    interruption.abort();
  };
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, interrupt);
  try {
    return await work(session);
  } finally {
    session.manager.close();
    for (const signal of ["SIGINT", "SIGTERM"]) process.off(signal, interrupt);
  }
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
