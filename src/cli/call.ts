import { Client, type Verb } from "../api/client.ts";
import { StcError } from "../base/error.ts";
import { traceStepsTo } from "../base/trace.ts";
import type { CommonSettings } from "./common-flags.ts";
import type { Terminal } from "./output/terminal.ts";
import { isTerminal } from "./output/text.ts";
import { askOnTerminal, withTerminalAgent } from "./prompt.ts";

/**
 * The other signals that would end this process, and that a program can act on. They never cut the undoing short: a
 * dropped connection sends SIGHUP twice, from the terminal and from the shell.
 */
const OTHER_SIGNALS = [
  "SIGHUP",
  "SIGQUIT",
  "SIGUSR2",
  "SIGALRM",
  "SIGVTALRM",
  "SIGXCPU",
  "SIGPWR",
  "SIGIO",
  "SIGSTKFLT",
];

let divert: ((signal: NodeJS.Signals) => void) | undefined;

/** Hands the signals that would interrupt the running call to `handle`, until the function that it gives is called. */
export function divertSignals(handle: (signal: NodeJS.Signals) => void): () => void {
  divert = handle;
  // Without a listener, Node would start its debugger.
  process.on("SIGUSR1", handle);
  return () => {
    divert = undefined;
  };
}

/** Runs one verb on a connection of its own. The first Ctrl-C asks it to undo what it has begun, and the second ends it. */
export async function call<Arguments extends unknown[], Result>(
  settings: CommonSettings,
  terminal: Terminal,
  verb: Verb<Arguments, Result>,
  ...given: Arguments
): Promise<Result> {
  const { user, host, machine, dryRun, noBlock, quiet, noAskPassword } = settings;
  const cannotAsk = noAskPassword ? "prompts are off" : isTerminal(0) ? undefined : "there is no terminal";
  const client = new Client({
    ...{ user, host, machine, interactive: !noAskPassword },
    askSecret: cannotAsk ?? ((request) => askOnTerminal(terminal, request)),
    withPasswordAgent: cannotAsk ? undefined : (work) => withTerminalAgent(terminal, work),
    report: {
      warn: (text, details) => terminal.warn(text, details),
      notice: (text) => (quiet ? undefined : terminal.notice(text)),
      waiting: (text) => (quiet ? undefined : terminal.waiting(text)),
    },
  });
  if (settings.verbose) traceStepsTo((line) => terminal.notice(line));
  const controller = new AbortController();
  const interrupt = (signal: NodeJS.Signals): void => {
    if (divert) return void divert(signal);
    if (controller.signal.aborted) {
      terminal.fail(new StcError("interrupted", "interrupted again: systemd goes on with what was queued"));
      client.disconnect();
      process.exit(1);
    }
    controller.abort();
  };
  const abort = (signal: NodeJS.Signals): void => (divert ? divert(signal) : controller.abort());
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, interrupt);
  for (const signal of OTHER_SIGNALS) process.on(signal, abort);
  try {
    return await client.call({ signal: controller.signal, dryRun, noBlock }, verb, ...given);
  } finally {
    client.disconnect();
    for (const signal of ["SIGINT", "SIGTERM"]) process.off(signal, interrupt);
    for (const signal of OTHER_SIGNALS) process.off(signal, abort);
  }
}
