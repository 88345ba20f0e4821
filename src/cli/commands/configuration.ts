import { StcError } from "../../base/error.ts";
import { problemText } from "../../formats/text-file.ts";
import { readConfigTexts } from "../../operations/items/list.ts";
import { verify as verifyFiles } from "../../operations/verify/verify.ts";
import { formatTimeSpan, INFINITY, parseTimeSpan } from "../../systemd/unit/time-span.ts";
import { call } from "../call.ts";
import { ANY, command } from "../command.ts";
import { type CommonSettings, store, TABLE_FLAGS } from "../common-flags.ts";
import { safeLines } from "../output/text.ts";
import { printJson } from "../print.ts";
import { CONFIG_FLAG, type ItemSettings } from "./items.ts";

export const catConfig = command<ItemSettings>({
  usage: "",
  summary: "Show the stc.conf files in the order read, without passphrases",
  words: [0, 0],
  flags: [CONFIG_FLAG, ...TABLE_FLAGS],
  run: async (settings, _words, terminal) => {
    const files = await call(settings, terminal, readConfigTexts, settings.config);
    if (!printJson(() => files, settings, terminal))
      terminal.page(files.map(({ path, text }) => safeLines(`# ${path}\n${text}`)).join("\n"), !settings.noPager);
    return true;
  },
});

export const timespan = command<CommonSettings>({
  usage: "SPAN...",
  summary: "Show how time spans are read",
  words: [1, ANY],
  flags: [],
  run: async (settings, spans, terminal) => {
    const rows = spans.map((original) => ({
      original,
      usec: parseTimeSpan(original),
      human: formatTimeSpan(parseTimeSpan(original)),
    }));
    if (
      printJson(
        () => rows.map((row) => ({ ...row, usec: row.usec === INFINITY ? null : Number(row.usec) })),
        settings,
        terminal,
      )
    )
      return true;
    terminal.print(
      rows
        .map(({ original, usec, human }) => safeLines(`Original: ${original}\n      μs: ${usec}\n   Human: ${human}`))
        .join("\n"),
    );
    return true;
  },
});

export const verify = command<ItemSettings>({
  usage: "[UNIT-FILE...]",
  summary: "Check stc.conf, crypttab and fstab, or .mount and .automount files",
  details: "If files are named, only those are checked.",
  words: [0, ANY],
  flags: [
    CONFIG_FLAG,
    { long: "crypttab", value: "PATH", help: "Check this crypttab", apply: store("crypttab") },
    { long: "fstab", value: "PATH", help: "Check this fstab", apply: store("fstab") },
  ],
  run: async (settings, units, terminal) => {
    const { problems, counts } = await call(settings, terminal, verifyFiles, { ...settings, units });
    for (const problem of problems) {
      if (problem.severity === "error") terminal.fail(new StcError("invalid-config", problemText(problem)));
      else terminal.warn(problemText(problem));
    }
    const errors = problems.filter(({ severity }) => severity === "error").length;
    if (!printJson(() => problems, settings, terminal) && !settings.quiet) {
      const checked = `items: ${counts.items}, crypttab lines: ${counts.crypttab}, fstab lines: ${counts.fstab}${units.length > 0 ? `, unit files: ${units.length}` : ""}`;
      terminal.say(`Errors: ${errors}, warnings: ${problems.length - errors} (${checked})`);
    }
    return errors === 0;
  },
});
