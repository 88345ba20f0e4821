import { readFileSync } from "node:fs";
import { outcomeJson } from "../../api/json.ts";
import { StcError, toStcError } from "../../base/error.ts";
import { shellWord } from "../../base/shell-word.ts";
import { runMounted } from "../../operations/run/run.ts";
import type { Outcome } from "../../operations/types.ts";
import { call, divertSignals } from "../call.ts";
import type { Command } from "../command.ts";
import { GENERAL_FLAGS, SCOPE_FLAGS, turnOn } from "../common-flags.ts";
import type { Flag } from "../flags.ts";
import { parseFlags } from "../flags.ts";
import { answerHelp } from "../main.ts";
import { mountOptions } from "../mount-command.ts";
import type { MountSettings } from "../mount-flags.ts";
import { flagsNamed, MOUNTING_FLAGS } from "../mount-flags.ts";
import { formatJson } from "../output/json.ts";
import type { Terminal } from "../output/terminal.ts";
import { reportOutcomes } from "../report.ts";

interface RunSettings extends MountSettings {
  chroot?: boolean;
}

/** As for env(1), which leaves 126 and 127 to a command that cannot be run. */
const OWN_FAILURE = 125;

const SUMMARY = "Mount, run a command there, and unmount";

const USAGE = `Usage: stc run [OPTION...] WHAT [WHERE] [-- COMMAND...]

${SUMMARY}. WHAT is as for stc-mount.
Without WHERE, only root can reach the mount. The mount point is in $STC_WHERE,
and COMMAND is a shell by default. The status is the command's, or ${OWN_FAILURE} if stc fails.
`;

const CHROOT_FLAG: Flag<RunSettings> = {
  long: "chroot",
  help: "Run the command inside the installed system",
  apply: turnOn("chroot"),
};

const FLAGS: Readonly<Record<string, readonly Flag<RunSettings>[]>> = {
  Everyday: flagsNamed("options r w type L U owner map-owner key-file tmpfs fstab"),
  "Images and other machines' disks": [
    CHROOT_FLAG,
    ...flagsNamed("read-only ephemeral tree partition volume member degraded backing-dir"),
  ],
  "Probing and units": flagsNamed("fsck discover canonicalize bind-device description property collect"),
  Manager: SCOPE_FLAGS,
  General: GENERAL_FLAGS,
};

export const runCommand: Command = {
  summary: SUMMARY,
  program: () => (argv, terminal) =>
    mountAndRun(argv, terminal).catch((error: unknown) => {
      terminal.fail(toStcError(error));
      return OWN_FAILURE;
    }),
};

async function mountAndRun(argv: readonly string[], terminal: Terminal): Promise<number> {
  const end = argv.includes("--") ? argv.indexOf("--") : argv.length;
  const command = argv.slice(end + 1);
  const settings: RunSettings = { action: "mount" };
  // The other flags of stc-mount are known, so that each gets its own refusal or warning.
  const known = [...new Set([...Object.values(FLAGS).flat(), ...MOUNTING_FLAGS])];
  const { words } = parseFlags(argv.slice(0, end), known, settings);
  if (answerHelp(settings, terminal, USAGE, FLAGS)) return 0;
  const sources = [...(settings.tags ?? []), ...words];
  if (sources.length > 2)
    throw new StcError("invalid-argument", "too many arguments", { remedy: "Put -- before the command." });

  const { status, unmountError } = await call(settings, terminal, runMounted, {
    mount: mountOptions(settings, sources),
    command,
    chroot: settings.chroot ?? false,
    onMounted: (outcome) => reportMount(outcome, command, settings, terminal),
    forwardSignals: (send) => divertSignals((signal) => (comesFromTerminal(signal) ? undefined : send(signal))),
  });
  if (!unmountError) return status;
  terminal.fail(unmountError);
  return status || OWN_FAILURE;
}

/** Standard output is the command's, unless this is a dry run. */
function reportMount(outcome: Outcome, command: readonly string[], settings: RunSettings, terminal: Terminal): void {
  const { dryRun, json = "off", quiet } = settings;
  terminal.quiet();
  if (dryRun) {
    reportOutcomes(outcome, settings, terminal);
    if (json === "off") terminal.say(`# Would run ${command.map(shellWord).join(" ") || "a shell"} there, and unmount`);
  } else if (json !== "off") terminal.printAside(formatJson(outcomeJson(outcome), json));
  else if (command.length === 0 && !quiet) terminal.notice(`starting a shell in ${outcome.where}: leave it to unmount`);
}

/** The terminal sends the signals of its keys to the command itself, and to many programs a second one means more. */
function comesFromTerminal(signal: NodeJS.Signals): boolean {
  if (signal !== "SIGINT" && signal !== "SIGQUIT") return false;
  const [, , group, , , foregroundGroup] = readFileSync("/proc/self/stat", "utf8")
    .replace(/^.*\) /s, "")
    .split(" ");
  return group === foregroundGroup;
}
