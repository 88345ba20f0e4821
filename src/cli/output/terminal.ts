import { spawnSync } from "node:child_process";
import { writeSync } from "node:fs";
import { describeError, errnoName, type StcError } from "../../base/error.ts";
import { booleanVariable, isTerminal, safeText, styled } from "./text.ts";

const [STDOUT, STDERR] = [1, 2];
const PROGRESS_DELAY_MILLISECONDS = 1000;

/** All that a command prints. Progress shows only on a terminal, and is wiped before anything else is written. */
export class Terminal {
  /** Whether the pipe on standard output has closed. */
  hasNoReader = false;
  private readonly started = Date.now();
  private progress: string | undefined;
  private timer: NodeJS.Timeout | undefined;
  private showing = false;
  private progressIsOff = false;

  constructor(private readonly command: string) {}

  /** For text that is safe already, or whose lines must stay as they are. */
  print(text: string): void {
    this.write(STDOUT, text);
  }

  /** The same on standard error, where standard output belongs to another program. */
  printAside(text: string): void {
    this.write(STDERR, text);
  }

  say(line: string): void {
    this.print(`${safeText(line)}\n`);
  }

  /**
   * Prints the report of work that is done. Status 1 would say that nothing has changed, so a report that cannot be
   * written, as on a full disk, is only a warning. The output of a dry run is its work.
   */
  report(isDryRun: boolean | undefined, print: () => void): void {
    try {
      print();
    } catch (error) {
      if (isDryRun || errnoName(error) === undefined) throw error;
      this.warn(`the report could not be written: ${describeError(error)}`);
    }
  }

  warn(text: string, details: readonly string[] = []): void {
    this.complain(`${styled("warning:", "yellow", STDERR)} ${safeText(text)}`, details);
  }

  notice(text: string): void {
    this.complain(safeText(text), []);
  }

  fail({ message, details, remedy }: StcError): void {
    this.complain(styled(safeText(message), "red", STDERR), details);
    if (remedy) this.write(STDERR, `${safeText(remedy)}\n`);
  }

  waiting(text: string): void {
    if (this.progressIsOff || !isTerminal(STDERR) || process.env.TERM === "dumb") return;
    this.progress = text;
    const due = Math.max(0, this.started + PROGRESS_DELAY_MILLISECONDS - Date.now());
    this.timer ??= setTimeout(() => this.showProgress(), due).unref();
  }

  /** Wipes the progress line, so that the terminal is free for a prompt or for the shell. */
  quiet(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    if (this.showing) writeAll(STDERR, "\r\x1b[K");
    this.showing = false;
  }

  /** Shows no progress while another program has the terminal. */
  async withoutProgress<Result>(use: () => Promise<Result>): Promise<Result> {
    this.quiet();
    this.progressIsOff = true;
    try {
      return await use();
    } finally {
      this.progressIsOff = false;
    }
  }

  /** Through the user's pager if the text is taller than the terminal. */
  page(text: string, usePager: boolean): void {
    const { SYSTEMD_PAGER, PAGER, SYSTEMD_LESS = "FRSXMK", SUDO_UID, PKEXEC_UID, SYSTEMD_PAGERSECURE } = process.env;
    const [pager, ...flags] = (SYSTEMD_PAGER ?? PAGER ?? "less").split(/\s+/).filter(Boolean);
    if (usePager && pager && isTerminal(STDOUT) && text.split("\n").length > (process.stdout.rows || Infinity)) {
      // Under sudo the pager must not offer a shell. Only less is known to have such a mode, unless the user says otherwise.
      const isSecure = booleanVariable(SYSTEMD_PAGERSECURE);
      const onlyLess = isSecure === undefined && Boolean(SUDO_UID ?? PKEXEC_UID);
      const env = { ...process.env, LESS: SYSTEMD_LESS, ...((isSecure ?? onlyLess) && { LESSSECURE: "1" }) };
      const { error } = spawnSync(onlyLess ? "less" : pager, onlyLess ? [] : flags, {
        env,
        input: text,
        stdio: ["pipe", 1, 2],
      });
      if (errnoName(error) !== "ENOENT") return;
    }
    this.print(text);
  }

  /** Undefined in a pipe. */
  get width(): number | undefined {
    return isTerminal(STDOUT) ? Number(process.env.COLUMNS) || process.stdout.columns || 80 : undefined;
  }

  private showProgress(): void {
    const line = `${safeText(this.progress ?? "")} (${Math.floor((Date.now() - this.started) / 1000)} s)`;
    writeAll(STDERR, `\r\x1b[K${line.slice(0, (process.stderr.columns || 80) - 1)}`);
    this.showing = true;
    this.timer = setTimeout(() => this.showProgress(), 500).unref();
  }

  private complain(headline: string, details: readonly string[]): void {
    const lines = details.flatMap((detail) => detail.split("\n")).map((line) => `  ${safeText(line)}\n`);
    this.write(STDERR, `${this.command}: ${headline}\n${lines.join("")}`);
  }

  private write(descriptor: number, text: string): void {
    this.quiet();
    if (!writeAll(descriptor, text) && descriptor === STDOUT) this.hasNoReader = true;
  }
}

/** Writes without Node's streams, which cost start-up time. Gives false if the reader has gone away. */
function writeAll(descriptor: number, text: string): boolean {
  let rest = Buffer.from(text);
  while (rest.length > 0) {
    try {
      rest = rest.subarray(writeSync(descriptor, rest));
    } catch (error) {
      const code = errnoName(error);
      if (code === "EAGAIN") Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
      else if (code === "EPIPE" || code === "ECONNRESET" || descriptor === STDERR) return false;
      else throw error;
    }
  }
  return true;
}
