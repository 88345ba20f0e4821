import { StcError } from "../../error.ts";
import { realPlaces } from "../../operations/inspect/overview.ts";
import {
  criticalChain,
  duration,
  listStorageUnits,
  readUnit,
  readUnitGraph,
  type UnitFacts,
} from "../../operations/inspect/units.ts";
import { look, type Session } from "../../operations/session.ts";
import { formatDot } from "../../output/dot.ts";
import { formatMicroseconds } from "../../output/pictures.ts";
import type { Column } from "../../output/table.ts";
import { formatTimeline } from "../../output/timeline.ts";
import { unitsAt } from "../../unit/name.ts";
import { ANY, type Command, command } from "../command.ts";
import { type CommonSettings, SCOPE_FLAGS, TABLE_FLAGS } from "../common-flags.ts";
import { printJson, printTable } from "../print.ts";
import { withSession } from "../session.ts";
import { CONFIG_FLAG, type ItemSettings } from "./items.ts";
import { TARGET_FLAGS, TARGET_HELP, unitsOf } from "./subjects.ts";

const TIME: Column<UnitFacts> = {
  title: "TIME",
  cell: (unit) => (duration(unit) ? formatMicroseconds(duration(unit)) : undefined),
  align: "right",
};
const STAGE: Column<UnitFacts> = { title: "STAGE", cell: (unit) => unit.stage };
const UNIT: Column<UnitFacts> = { title: "UNIT", cell: (unit) => unit.unit };

export const blame = command<CommonSettings>({
  usage: "",
  summary: "List the storage units by the time that they took to start",
  words: [0, 0],
  flags: [...TABLE_FLAGS, ...SCOPE_FLAGS],
  run: (settings, _words, terminal) =>
    withSession(settings, terminal, async (session) => {
      const units = await Promise.all((await listStorageUnits(session)).map(({ name }) => readUnit(session, name)));
      const rows = units
        .flatMap((unit) => (unit && duration(unit) > 0 ? unit : []))
        .sort((one, other) => duration(other) - duration(one));
      if (!printJson(() => rows.map(toJson), settings, terminal))
        await printTable(rows, [TIME, STAGE, UNIT], settings, terminal);
      return true;
    }),
});

export const chain = command<ItemSettings>({
  usage: "[TARGET]",
  summary: "Show where a mount's time went; by default the latest mount's",
  details: TARGET_HELP,
  words: [0, 1],
  flags: TARGET_FLAGS,
  run: (settings, names, terminal) =>
    withSession(settings, terminal, async (session) => {
      const { roots, graph } = await graphOf(session, names, settings);
      const started = roots.flatMap((unit) => graph.get(unit) ?? []).filter(({ activated }) => activated > 0);
      const [top] = started.sort(
        (one, other) =>
          Number(one.stage === "automount") - Number(other.stage === "automount") || other.activated - one.activated,
      );
      if (!top) throw new StcError(`systemd has not seen ${names[0] ?? "any mount"} start`);
      const rows = criticalChain(graph, top).reverse();
      const boot = await session.manager.startTime();
      const start: Column<UnitFacts> = {
        title: "START",
        cell: (unit) => `@${formatMicroseconds(Math.max(0, unit.activating - boot))}`,
        align: "right",
      };
      if (!printJson(() => rows.map(toJson), settings, terminal))
        await printTable(rows, [start, TIME, STAGE, UNIT], settings, terminal);
      return true;
    }),
});

export const dot = picture("Draw the dependencies, for Graphviz", formatDot);
export const plot = picture("Draw a timeline, as SVG", formatTimeline);

function picture(summary: string, format: (nodes: readonly UnitFacts[]) => string): Command {
  return command<ItemSettings>({
    usage: "[TARGET...]",
    summary,
    details: TARGET_HELP,
    words: [0, ANY],
    flags: [CONFIG_FLAG, ...SCOPE_FLAGS],
    run: async (settings, names, terminal) => {
      const { graph } = await withSession(settings, terminal, (session) => graphOf(session, names, settings));
      const nodes = [...graph.values()];
      if (!printJson(() => nodes.map(toJson), settings, terminal)) terminal.print(format(nodes));
      return true;
    },
  });
}

/** Without targets, every mount of a real file system. */
async function graphOf(
  session: Session,
  names: readonly string[],
  settings: ItemSettings,
): Promise<{ roots: string[]; graph: Map<string, UnitFacts> }> {
  const all = (): string[] => realPlaces(look(session)).flatMap((where) => unitsAt(where).reverse());
  const roots = names.length > 0 ? await unitsOf(session, names, settings) : all();
  return { roots, graph: await readUnitGraph(session, roots) };
}

function toJson(facts: UnitFacts): object {
  const { unit, stage, title, active, activating, activated, needs } = facts;
  return {
    unit,
    stage,
    title,
    state: active,
    activatingUSec: activating,
    activatedUSec: activated,
    timeUSec: duration(facts),
    needs,
  };
}
