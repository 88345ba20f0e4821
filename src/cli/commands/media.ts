import { hasCode } from "../../base/error.ts";
import { answerUser } from "../../operations/media/helper.ts";
import { watchStorage } from "../../operations/monitor/monitor.ts";
import type { StorageEvent } from "../../operations/results.ts";
import { call } from "../call.ts";
import { command } from "../command.ts";
import { ANY_MANAGER_FLAGS, type CommonSettings } from "../common-flags.ts";
import type { Program } from "../main.ts";
import { formatJson } from "../output/json.ts";

export const monitor = command<CommonSettings>({
  usage: "",
  summary: "Print a line when a medium comes or goes, or a mount changes or breaks",
  words: [0, 0],
  flags: ANY_MANAGER_FLAGS,
  run: async (settings, _words, terminal) => {
    const print = (one: StorageEvent): void => {
      const { event, what, where, label, cause } = one;
      if ((settings.json ?? "off") !== "off") terminal.print(formatJson(one, "short"));
      else
        terminal.say(
          [event.padEnd(9), what, label && `(${label})`, where && `at ${where}`, cause].filter(Boolean).join(" "),
        );
      if (terminal.hasNoReader) process.exit(0);
    };
    await call(settings, terminal, watchStorage, print).catch((error: unknown) => {
      if (!hasCode(error, "interrupted")) throw error;
    });
    return true;
  },
});

/** What pkexec runs. Its words are never read as flags. */
export const mediaHelper: Program = async (argv, terminal) => {
  const reply = await call({ noAskPassword: true, quiet: true }, terminal, answerUser, argv, process.env.PKEXEC_UID);
  terminal.print(`${JSON.stringify(reply)}\n`);
  return reply.outcomes.every(({ error }) => !error);
};
