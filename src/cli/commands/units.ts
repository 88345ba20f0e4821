import { resolve } from "node:path";
import { inContext, StcError } from "../../error.ts";
import { type Automount, listAutomounts } from "../../operations/inspect/automounts.ts";
import { listStorageUnits, readUnitGraph } from "../../operations/inspect/units.ts";
import type { Column } from "../../output/table.ts";
import type { Terminal } from "../../output/terminal.ts";
import { safeLines } from "../../output/text.ts";
import { readText } from "../../probe/files.ts";
import { isUnitName } from "../../unit/name.ts";
import { formatTimeSpan } from "../../unit/time-span.ts";
import { ANY, command } from "../command.ts";
import { type CommonSettings, SCOPE_FLAGS, TABLE_FLAGS, turnOn } from "../common-flags.ts";
import type { Flag } from "../flags.ts";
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

interface LiveSettings extends CommonSettings {
  mkdir?: boolean;
  readOnly?: boolean;
}

const LIVE_FLAGS: readonly Flag<LiveSettings>[] = [
  { long: "mkdir", help: "Make the mount point if it is missing", apply: turnOn("mkdir") },
  { long: "read-only", help: "Mount it read-only", apply: turnOn("readOnly") },
  ...SCOPE_FLAGS,
];

export const bind = command<LiveSettings>({
  usage: "UNIT PATH [PATH]",
  summary: "Bind a file or directory into a running service",
  words: [2, 3],
  flags: LIVE_FLAGS,
  run: (settings, words, terminal) => mountInto(settings, words, terminal, undefined),
});

export const mountImage = command<LiveSettings>({
  usage: "UNIT IMAGE [PATH [PARTITION:OPTIONS]]",
  summary: "Mount an image into a running service",
  words: [2, 4],
  flags: LIVE_FLAGS,
  run: (settings, words, terminal) => {
    const [, partition = "root", options] = /^(?:([a-z-]+):)?(.*)$/s.exec(words[3] ?? "") ?? [];
    return mountInto(settings, words, terminal, options ? [[partition, options]] : []);
  },
});

async function mountInto(
  settings: LiveSettings,
  words: readonly string[],
  terminal: Terminal,
  imageOptions: [string, string][] | undefined,
): Promise<boolean> {
  const [name = "", source = "", target] = words;
  const [unit, what] = [isUnitName(name) ? name : `${name}.service`, resolve(source)];
  const where = target ?? what;
  const { readOnly = false, mkdir = false, dryRun, quiet } = settings;
  try {
    if (!isUnitName(unit)) throw new StcError("that is not the name of a unit");
    if (!where.startsWith("/")) throw new StcError("the path inside the service must be absolute");
    const mount = { unit, what, where, readOnly, mkdir };
    if (!dryRun) await withSession(settings, terminal, ({ manager }) => manager.mountIntoUnit(mount, imageOptions));
  } catch (error) {
    throw inContext(`cannot mount ${source} in ${name}`, error);
  }
  const result = { what, where, type: imageOptions ? "image" : "bind", units: [unit], changed: true };
  if (!printJson(() => result, settings, terminal) && !quiet)
    terminal.say(`${dryRun ? "# Would mount" : "Mounted"} ${what} at ${where} in ${unit}`);
  return true;
}
