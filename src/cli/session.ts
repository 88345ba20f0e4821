import { StcError } from "../error.ts";
import { parseHost } from "../manager/host.ts";
import { openSession, type Session, untilInterrupted } from "../operations/session.ts";
import type { Terminal } from "../output/terminal.ts";
import type { CommonSettings } from "./common-flags.ts";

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
      notice: (text) => (settings.quiet ? undefined : terminal.notice(text)),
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
    return await untilInterrupted(session, work(session));
  } finally {
    session.manager.close();
    for (const signal of ["SIGINT", "SIGTERM"]) process.off(signal, interrupt);
  }
}
