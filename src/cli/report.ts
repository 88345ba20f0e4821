import { outcomeJson } from "../api/json.ts";
import type { Outcome } from "../operations/types.ts";
import { unitText } from "../systemd/unit/unit.ts";
import type { CommonSettings } from "./common-flags.ts";
import type { Terminal } from "./output/terminal.ts";
import { safeLines, safeText } from "./output/text.ts";
import { printJson } from "./print.ts";

/** Prints what became of one mount or of many, and gives whether all went well. */
export function reportOutcomes(result: Outcome | Outcome[], settings: CommonSettings, terminal: Terminal): boolean {
  const outcomes = [result].flat();
  for (const { error, state, where } of outcomes) {
    if (error) terminal.fail(error);
    if (state === "detached" && !settings.dryRun)
      terminal.warn(`whatever has files open on ${where} keeps them: the disk is not yet safe to remove`);
  }
  terminal.report(settings.dryRun, () => {
    const json = (): unknown => (Array.isArray(result) ? result.map(outcomeJson) : outcomeJson(result));
    if (!printJson(json, settings, terminal)) printText(outcomes, settings, terminal);
  });
  return outcomes.every((outcome) => !outcome.error);
}

function printText(outcomes: readonly Outcome[], { dryRun = false, quiet }: CommonSettings, terminal: Terminal): void {
  for (const outcome of dryRun || !quiet ? outcomes : []) {
    if (outcome.error) continue;
    if (dryRun) terminal.print((outcome === outcomes[0] || !outcome.planned?.length ? "" : "\n") + preview(outcome));
    else for (const one of outcome.mounts ?? [outcome]) terminal.say(sentence(one));
    for (const line of editLines(outcome, dryRun)) terminal.say(line);
  }
}

function editLines({ edits = [] }: Outcome, dryRun: boolean): string[] {
  const lines = edits.flatMap(({ file, removed, added }) => [
    `${dryRun ? "Would change" : "Changed"} ${file}:`,
    ...removed.map((line) => `- ${line}`),
    ...added.map((line) => `+ ${line}`),
  ]);
  return lines.map((line) => (dryRun ? `# ${line}` : line));
}

function sentence(outcome: Outcome): string {
  const { where, state, changed, units, item, reason } = outcome;
  const what = outcome.source ?? outcome.what;
  if (state === "started") return changed ? `Started ${item} (${where})` : `${item} is already running`;
  if (state === "stopped") return changed ? `Stopped ${item}` : `${item} is not running`;
  if (state === "skipped") return reason ? `Passed over ${what}: ${reason}` : `Skipped ${where} (nofail)`;
  const both = what !== undefined && where !== undefined ? `${what} at ${where}` : (where ?? what);
  if (state === "queued") return `Queued the job for ${units[0]} (${both})`;
  if (state === "ejected") return `${what} is safe to remove`;
  if (state === "remounted") return `Remounted ${both}`;
  if (state === "restarted") return `Restarted ${both}`;
  if (state === "mounted") return changed ? `Mounted ${both}` : `${what} is already mounted at ${where}`;
  if (state === "armed")
    return changed ? `Armed ${both}: it is mounted on access` : `${what} is already armed at ${where}`;
  if (!changed) return `${where ?? what} is not mounted`;
  if (where === undefined) return `Released ${what}, which was not mounted`;
  return `${state === "detached" ? "Detached" : "Unmounted"} ${where}${what === undefined ? "" : ` (${what})`}`;
}

/** Unit-file text. What is not a unit is a comment in it. */
function preview(outcome: Outcome): string {
  const { what, where, state, changed, units, remountedBy, replaces } = outcome;
  const planned = remountedBy ? [remountedBy] : outcome.planned;
  const comment = (text: string): string => `# ${safeText(text)}\n`;
  const text = planned?.map((unit) => safeLines(unitText(unit))).join("\n");
  const changesFiles = outcome.edits?.length || outcome.changedFiles?.length;
  if (!changed) return comment(`${changesFiles ? "" : "Nothing to do: "}${sentence(outcome)}`) + (text ?? "");
  if (replaces) return comment(`Would unmount ${replaces} from ${where}, and mount anew there`) + (text ?? "");
  if (text) return text;
  if (state === "mounted" && !outcome.existing) return comment(`Would mount ${what} at ${where}`);
  if (state === "started") return comment(`Would start ${units.join(", ")}`);
  if (outcome.existing) return comment(`Would start ${units[0]}, which systemd has from ${outcome.existing}`);
  if (state === "stopped") return comment(`Would stop ${outcome.item}`);
  if (state === "restarted") return comment(`Would unmount ${where}, and mount ${what} there again`);
  if (state === "ejected") return comment(`Would flush and power off ${what}`);
  return comment(
    where === undefined ? `Would release ${what}` : `Would unmount ${where}: stop ${units.join(", then ")}`,
  );
}
