import { StcError } from "../../error.ts";
import { type Automount, listAutomounts } from "../../operations/inspect/automounts.ts";
import { listStorageUnits, readUnitGraph } from "../../operations/inspect/units.ts";
import type { Column } from "../../output/table.ts";
import { safeLines } from "../../output/text.ts";
import { readText } from "../../probe/files.ts";
import { formatTimeSpan } from "../../unit/time-span.ts";
import { ANY, command } from "../command.ts";
import { type CommonSettings, SCOPE_FLAGS, TABLE_FLAGS } from "../common-flags.ts";
import { printJson, printTable } from "../print.ts";
import { withSession } from "../session.ts";
import type { ItemSettings } from "./items.ts";
import { TARGET_FLAGS, TARGET_HELP, unitsOf } from "./subjects.ts";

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
  flags: [...TABLE_FLAGS, ...SCOPE_FLAGS],
  run: async (settings, _words, terminal) => {
    const rows = await withSession(settings, terminal, listAutomounts);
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
  run: (settings, names, terminal) =>
    withSession(settings, terminal, async (session) => {
      const roots = await unitsOf(session, names, settings);
      const graph = await readUnitGraph(session, roots);
      // The mounts that hold its mount point are other mounts.
      const own = [...graph.values()].filter(
        ({ unit, stage }) => stage !== "device" && (roots.includes(unit) || !unit.endsWith("mount")),
      );
      if (own.length === 0) throw new StcError(`${names.join(", ")} has no unit`);
      const files = own.flatMap(({ unit, files }) =>
        (files.length > 0 ? files : [undefined]).map((path) => ({ unit, path, text: path && readText(path) })),
      );
      const texts = files.map(({ unit, path, text }) =>
        path
          ? `# ${path}\n${text ?? "# This user may not read it."}`
          : `# ${unit} has no file: systemd only follows it.`,
      );
      if (!printJson(() => files, settings, terminal))
        terminal.page(texts.map(safeLines).join("\n"), !settings.noPager);
      return true;
    }),
});

export const resetFailed = command<ItemSettings>({
  usage: "[TARGET...]",
  summary: "Clear the failed storage units, or those of a mount",
  details: TARGET_HELP,
  words: [0, ANY],
  flags: TARGET_FLAGS,
  run: (settings, names, terminal) =>
    withSession(settings, terminal, async (session) => {
      const graph =
        names.length > 0 ? await readUnitGraph(session, await unitsOf(session, names, settings)) : undefined;
      const units = (await listStorageUnits(session))
        .filter(({ name, active }) => active === "failed" && (graph?.has(name) ?? true))
        .map(({ name }) => name);
      if (!session.dryRun) await Promise.all(units.map((unit) => session.manager.resetFailedUnit(unit)));
      if (!printJson(() => ({ units, changed: units.length > 0 }), settings, terminal) && !settings.quiet) {
        for (const unit of units) terminal.say(`${session.dryRun ? "# Would reset" : "Reset"} ${unit}`);
      }
      return true;
    }),
});
