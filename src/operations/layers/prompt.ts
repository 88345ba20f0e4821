import { spawn } from "node:child_process";
import { once } from "node:events";
import { buffer } from "node:stream/consumers";
import { isatty } from "node:tty";
import { StcError } from "../../error.ts";
import { Interrupted } from "../../manager/jobs.ts";
import { requireProgram } from "../../run.ts";
import { findOption, hasOption, optionValue } from "../../unit/mount-options.ts";
import type { Session } from "../session.ts";

/** Branches that start together ask one after another. */
let lastPrompt: Promise<unknown> = Promise.resolve();

/** Asks for a passphrase on the terminal. `options` are crypttab's. */
export function prompt(session: Session, name: string, options: readonly string[]): Promise<Buffer> {
  const headless = /^headless($|=(1|y|t|on))/i.test(findOption(options, "headless") ?? "");
  if (!session.askPassword || headless || !isatty(0)) {
    const reason = headless
      ? "crypttab says headless"
      : session.askPassword
        ? "there is no terminal"
        : "prompts are off";
    throw new StcError(`cannot prompt for the passphrase of ${name}: ${reason}`, {
      remedy: `Give --key-file, or put the key in /etc/cryptsetup-keys.d/${name}.key.`,
    });
  }
  const timeout = optionValue(findOption(options, "timeout") ?? "timeout=0");
  const ask = async (question: string): Promise<Buffer> => {
    if (session.signal.aborted) throw new Interrupted();
    const flags = [`--timeout=${timeout}`, "-n", "--", question];
    const child = spawn(requireProgram("systemd-ask-password"), flags, { stdio: ["inherit", "pipe", "inherit"] });
    const [answer, [status]] = await Promise.all([buffer(child.stdout), once(child, "close")]);
    if (status !== 0) throw session.signal.aborted ? new Interrupted() : new StcError("no passphrase was typed");
    return answer;
  };
  const answer = lastPrompt.then(() =>
    session.report.prompting(async () => {
      const first = await ask(`Passphrase for ${name}:`);
      if (hasOption(options, "verify") && !first.equals(await ask("Once more:")))
        throw new StcError("the passphrases differ");
      return first;
    }),
  );
  lastPrompt = answer.catch(() => {});
  return answer;
}
