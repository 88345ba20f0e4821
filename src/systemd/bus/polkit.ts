import { type ChildProcess, spawn } from "node:child_process";
import { isatty } from "node:tty";
import { hasCode, StcError } from "../../base/error.ts";
import { findProgram } from "../../base/run.ts";
import { trace } from "../../base/trace.ts";
import { isBusError } from "./errors.ts";

const NEEDS_PROMPT = "org.freedesktop.DBus.Error.InteractiveAuthorizationRequired";
const DENIED = "org.freedesktop.DBus.Error.AccessDenied";

/** Repeats a call that polkit wants a password for. The terminal agent starts only then, so root never pays for it. */
export class Authorizer {
  private agent: ChildProcess | undefined;
  private agentReady: Promise<void> | undefined;
  /** Prompts go one at a time: polkit remembers the first answer, and a first refusal ends the rest. */
  private prompts: Promise<unknown> = Promise.resolve();
  private refusal: StcError | undefined;

  constructor(
    private readonly askPassword: boolean,
    private readonly local: boolean,
  ) {}

  async run<Result>(send: (interactive: boolean) => Promise<Result>): Promise<Result> {
    try {
      return await send(false);
    } catch (error) {
      if (!this.askPassword || !isBusError(error, NEEDS_PROMPT)) throw explain(error);
    }
    const result = this.prompts.then(() => this.prompt(send));
    this.prompts = result.catch(() => {});
    return result;
  }

  reset(): void {
    this.refusal = undefined;
  }

  close(): void {
    this.agent?.kill();
  }

  private async prompt<Result>(send: (interactive: boolean) => Promise<Result>): Promise<Result> {
    if (this.refusal) throw this.refusal;
    this.agentReady ??= this.startAgent();
    await this.agentReady;
    try {
      return await send(true);
    } catch (error) {
      const explained = explain(error);
      if (hasCode(explained, "permission-denied")) this.refusal = explained;
      throw explained;
    }
  }

  /** pkttyagent closes the descriptor once polkit knows it. */
  private async startAgent(): Promise<void> {
    const program = this.local && isatty(0) ? findProgram("pkttyagent") : undefined;
    if (program === undefined) return;
    trace("run", program);
    const agent = spawn(program, ["--notify-fd", "3", "--fallback"], { stdio: ["inherit", 2, "inherit", "pipe"] });
    this.agent = agent;
    await new Promise((resolve) => {
      agent.on("error", resolve).stdio[3]?.on("close", resolve).on("data", resolve);
    });
  }
}

function explain(error: unknown): unknown {
  if (isBusError(error, NEEDS_PROMPT)) {
    return new StcError(
      "permission-denied",
      "permission denied: authentication is required, and no password could be asked for",
      {
        remedy: "Run this as root, or on a terminal and without --no-ask-password.",
      },
    );
  }
  if (!isBusError(error, DENIED)) return error;
  return new StcError("permission-denied", `permission denied (${error.message})`, { remedy: "Run this as root." });
}
