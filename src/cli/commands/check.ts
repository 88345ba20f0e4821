import { describeError, StcError } from "../../base/error.ts";
import type { CheckReport } from "../../operations/inspect/check.ts";
import { check } from "../../operations/inspect/check.ts";
import { call } from "../call.ts";
import type { Command } from "../command.ts";
import { ANY, command } from "../command.ts";
import { ANY_MANAGER_FLAGS } from "../common-flags.ts";
import { troubleText } from "../output/troubles.ts";
import { printJson } from "../print.ts";
import type { ItemSettings } from "./items.ts";
import { CONFIG_FLAG } from "./items.ts";
import { TARGET_HELP } from "./target-flags.ts";

/** The statuses of the Monitoring Plugins. */
const STATUSES = { ok: 0, warning: 1, critical: 2, unknown: 3 } as const;

const checkCommand = command<ItemSettings>({
  usage: "[TARGET...]",
  summary: "Say which mounts are broken or missing, with a status for monitoring",
  details: `${TARGET_HELP}\nThe status is 0 if all is sound, 1 if a mount needs attention, 2 if one does not work, and 3 if stc cannot tell.`,
  words: [0, ANY],
  flags: [CONFIG_FLAG, ...ANY_MANAGER_FLAGS],
  run: async (settings, names, terminal) => {
    const report = await call(settings, terminal, check, names, settings.config);
    if (!printJson(() => report, settings, terminal) && !settings.quiet) {
      terminal.say(summaryLine(report));
      for (const trouble of report.troubles)
        terminal.say(`${trouble.severity}: ${trouble.where} ${troubleText(trouble)}`);
    }
    return STATUSES[report.status];
  },
});

/** To a monitoring system, status 1 would be a warning about a disk. So any failure of the command itself gives 3. */
export const checkMounts: Command = {
  summary: checkCommand.summary,
  program: (name) => (argv, terminal) =>
    checkCommand
      .program(name)(argv, terminal)
      .catch((cause: unknown) => {
        const error = cause instanceof StcError ? cause : new StcError("failed", describeError(cause));
        terminal.fail(error);
        terminal.report(false, () =>
          argv.some((word) => word.startsWith("--j")) ? undefined : terminal.say(`UNKNOWN: ${error.message}`),
        );
        return STATUSES.unknown;
      }),
};

function summaryLine({ status, checked, troubles }: CheckReport): string {
  const mounts = `${checked} ${checked === 1 ? "mount" : "mounts"}`;
  const places = [...new Set(troubles.map(({ where }) => where))];
  if (places.length === 0) return `OK: ${mounts} checked`;
  return `${status.toUpperCase()}: ${places.length} of ${mounts}: ${places.slice(0, 5).join(", ")}${places.length > 5 ? ", ..." : ""}`;
}
