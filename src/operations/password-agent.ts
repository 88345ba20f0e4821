import { spawn } from "node:child_process";
import { isatty } from "node:tty";
import { findProgram } from "../run.ts";
import type { Session } from "./session.ts";

/** systemd's own units ask for a passphrase through an agent, which brings the question to this terminal meanwhile. */
export function withPasswordAgent(session: Session, work: () => Promise<void>): Promise<void> {
  const program = findProgram("systemd-tty-ask-password-agent");
  if (!program || !session.local || !session.askPassword || !isatty(0)) return work();
  return session.report.prompting(() => {
    const agent = spawn(program, ["--watch"], { stdio: ["inherit", 2, "inherit"] }).on("error", () => {});
    return work().finally(() => agent.kill());
  });
}
