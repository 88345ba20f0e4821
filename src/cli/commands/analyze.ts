import { chainOf, duration, graphOf, slowestUnits } from "../../operations/inspect/timings.ts";
import type { UnitFacts } from "../../operations/inspect/units.ts";
import { call } from "../call.ts";
import { ANY, type Command, command } from "../command.ts";
import { ANY_MANAGER_FLAGS, type CommonSettings, TABLE_FLAGS } from "../common-flags.ts";
import { formatDot } from "../output/dot.ts";
import { formatMicroseconds } from "../output/pictures.ts";
import type { Column } from "../output/table.ts";
import { formatTimeline } from "../output/timeline.ts";
import { printJson, printTable } from "../print.ts";
import { CONFIG_FLAG, type ItemSettings } from "./items.ts";
import { TARGET_FLAGS, TARGET_HELP } from "./target-flags.ts";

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
  flags: [...TABLE_FLAGS, ...ANY_MANAGER_FLAGS],
  run: async (settings, _words, terminal) => {
    const rows = await call(settings, terminal, slowestUnits);
    if (!printJson(() => rows.map(toJson), settings, terminal))
      await printTable(rows, [TIME, STAGE, UNIT], settings, terminal);
    return true;
  },
});

export const chain = command<ItemSettings>({
  usage: "[TARGET]",
  summary: "Show where a mount's time went; by default the latest mount's",
  details: TARGET_HELP,
  words: [0, 1],
  flags: TARGET_FLAGS,
  run: async (settings, names, terminal) => {
    const { units: rows, managerStart } = await call(settings, terminal, chainOf, names, settings.config);
    const start: Column<UnitFacts> = {
      title: "START",
      cell: (unit) => `@${formatMicroseconds(Math.max(0, unit.activating - managerStart))}`,
      align: "right",
    };
    if (!printJson(() => rows.map(toJson), settings, terminal))
      await printTable(rows, [start, TIME, STAGE, UNIT], settings, terminal);
    return true;
  },
});

export const dot = picture("Draw the dependencies, for Graphviz", formatDot);
export const plot = picture("Draw a timeline, as SVG", formatTimeline);

function picture(summary: string, format: (nodes: readonly UnitFacts[]) => string): Command {
  return command<ItemSettings>({
    usage: "[TARGET...]",
    summary,
    details: TARGET_HELP,
    words: [0, ANY],
    flags: [CONFIG_FLAG, ...ANY_MANAGER_FLAGS],
    run: async (settings, names, terminal) => {
      const { graph } = await call(settings, terminal, graphOf, names, settings.config);
      const nodes = [...graph.values()];
      if (!printJson(() => nodes.map(toJson), settings, terminal)) terminal.print(format(nodes));
      return true;
    },
  });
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
