import { spawn } from "node:child_process";
import { once } from "node:events";
import { buffer } from "node:stream/consumers";
import { findProgram, requireProgram } from "../base/run.ts";
import type { SecretRequest } from "../base/secret.ts";
import { trace } from "../base/trace.ts";
import type { Terminal } from "./output/terminal.ts";

/** Asks for a passphrase without an echo. Undefined if none was typed. */
export function askOnTerminal(
  terminal: Terminal,
  { message, timeoutUSec = 0, signal }: SecretRequest,
): Promise<Buffer | undefined> {
  return terminal.withoutProgress(async () => {
    const flags = [`--timeout=${timeoutUSec < 2 ** 53 ? timeoutUSec : 0}us`, "-n", "--", message];
    trace("run", "systemd-ask-password", ...flags);
    const child = spawn(requireProgram("systemd-ask-password"), flags, { stdio: ["inherit", "pipe", "inherit"] });
    const stop = (): boolean => child.kill();
    signal.addEventListener("abort", stop);
    const [answer, [status]] = await Promise.all([buffer(child.stdout), once(child, "close")]);
    signal.removeEventListener("abort", stop);
    return status === 0 ? answer : undefined;
  });
}

/** systemd's own units ask for a passphrase through an agent, which brings the question to this terminal meanwhile. */
export function withTerminalAgent(terminal: Terminal, work: () => Promise<void>): Promise<void> {
  const program = findProgram("systemd-tty-ask-password-agent");
  if (!program) return work();
  return terminal.withoutProgress(() => {
    trace("run", program);
    const agent = spawn(program, ["--watch"], { stdio: ["inherit", 2, "inherit"] }).on("error", () => {});
    return work().finally(() => agent.kill());
  });
}
