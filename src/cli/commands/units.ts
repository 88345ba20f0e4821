import { type Automount, listAutomounts } from "../../operations/inspect/automounts.ts";
import { resetFailedUnits } from "../../operations/inspect/reset-failed.ts";
import { readUnitTexts } from "../../operations/inspect/unit-texts.ts";
import { formatTimeSpan } from "../../systemd/unit/time-span.ts";
import { call } from "../call.ts";
import { ANY, command } from "../command.ts";
import { ANY_MANAGER_FLAGS, type CommonSettings, TABLE_FLAGS } from "../common-flags.ts";
import type { Column } from "../output/table.ts";
import { safeLines } from "../output/text.ts";
import { printJson, printTable } from "../print.ts";
import type { ItemSettings } from "./items.ts";
import { TARGET_FLAGS, TARGET_HELP } from "./target-flags.ts";

const AUTOMOUNTS: readonly Column<Automount>[] = [
  { title: "WHAT", cell: (row) => row.what },
  { title: "WHERE", cell: (row) => row.where },
  { title: "MOUNTED", cell: (row) => (row.mounted ? "yes" : "no") },
  { title: "IDLE TIMEOUT", cell: ({ idle_timeout: idle }) => idle && formatTimeSpan(BigInt(idle)) },
  { title: "UNIT", cell: (row) => row.unit, dropOrder: 1 },
];

export const automounts = command<CommonSettings>({
  usage: "",
  summary: "List the automounts",
  words: [0, 0],
  flags: [...TABLE_FLAGS, ...ANY_MANAGER_FLAGS],
  run: async (settings, _words, terminal) => {
    const rows = await call(settings, terminal, listAutomounts);
    if (!printJson(() => rows, settings, terminal)) await printTable(rows, AUTOMOUNTS, settings, terminal);
    return true;
  },
});

export const cat = command<ItemSettings>({
  usage: "TARGET...",
  summary: "Show the text of a mount's units",
  details: TARGET_HELP,
  words: [1, ANY],
  flags: TARGET_FLAGS,
  run: async (settings, names, terminal) => {
    const files = await call(settings, terminal, readUnitTexts, names, settings.config);
    const texts = files.map(({ unit, path, text }) =>
      path ? `# ${path}\n${text ?? "# This user may not read it."}` : `# ${unit} has no file: systemd only follows it.`,
    );
    if (!printJson(() => files, settings, terminal)) terminal.page(texts.map(safeLines).join("\n"), !settings.noPager);
    return true;
  },
});

export const resetFailed = command<ItemSettings>({
  usage: "[TARGET...]",
  summary: "Clear the failed storage units, or those of a mount",
  details: TARGET_HELP,
  words: [0, ANY],
  flags: TARGET_FLAGS,
  run: async (settings, names, terminal) => {
    const units = await call(settings, terminal, resetFailedUnits, names, settings.config);
    terminal.report(settings.dryRun, () => {
      if (printJson(() => ({ units, changed: units.length > 0 }), settings, terminal) || settings.quiet) return;
      for (const unit of units) terminal.say(`${settings.dryRun ? "# Would reset" : "Reset"} ${unit}`);
    });
    return true;
  },
});
