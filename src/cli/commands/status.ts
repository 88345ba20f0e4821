import { holderLines } from "../../base/holders.ts";
import { formatSize } from "../../base/size.ts";
import { activeStates } from "../../operations/inspect/active.ts";
import type { StackNode } from "../../operations/inspect/levels.ts";
import { overview } from "../../operations/inspect/overview.ts";
import { type Status, statusOfTargets } from "../../operations/inspect/status.ts";
import type { Summary } from "../../operations/inspect/summary.ts";
import { formatTimeSpan } from "../../systemd/unit/time-span.ts";
import { parseInteger } from "../../systemd/unit/values.ts";
import { call } from "../call.ts";
import { ANY, type Command, command } from "../command.ts";
import { ANY_MANAGER_FLAGS, store } from "../common-flags.ts";
import { type Column, formatTable } from "../output/table.ts";
import type { Terminal } from "../output/terminal.ts";
import { safeText } from "../output/text.ts";
import { type TreeRow, treeRows } from "../output/tree.ts";
import { troubleText, when, wrap } from "../output/troubles.ts";
import { printJson } from "../print.ts";
import { CONFIG_FLAG, type ItemSettings } from "./items.ts";
import { TARGET_FLAGS, TARGET_HELP } from "./target-flags.ts";

/** systemctl's. */
const [NOT_ACTIVE, NO_SUCH_UNIT] = [3, 4];

const size = (bytes: number | undefined): string | undefined => (bytes === undefined ? undefined : formatSize(bytes));

const OVERVIEW: readonly Column<Summary>[] = [
  { title: "WHERE", cell: (row) => row.where },
  { title: "STATE", cell: stateCell, isNeverCut: true },
  { title: "WHAT", cell: (row) => row.source },
  { title: "TYPE", cell: (row) => row.type },
  { title: "SIZE", cell: (row) => size(row.size), align: "right" },
  { title: "FREE", cell: (row) => size(row.free), align: "right" },
  { title: "SINCE", cell: (row) => when(row.since), dropOrder: 1 },
];

const STACK: readonly Column<TreeRow<StackNode>>[] = [
  { title: "LAYER", cell: ({ prefix, node }) => prefix.replace("└", "┌") + node.name },
  { title: "KIND", cell: ({ node }) => node.kind },
  { title: "SIZE", cell: ({ node }) => size(node.size), align: "right" },
  { title: "STATE", cell: ({ node }) => node.state },
  { title: "SINCE", cell: ({ node }) => when(node.since), dropOrder: 1 },
];

export const isActive = stateTest("active", "Exit with 0 if a target is mounted, armed or running", NOT_ACTIVE);
export const isFailed = stateTest("failed", "Exit with 0 if a target, or any mount, has failed or does not work", 1);

function stateTest(wanted: "active" | "failed", summary: string, otherwise: number): Command {
  return command<ItemSettings>({
    usage: wanted === "active" ? "TARGET..." : "[TARGET...]",
    summary,
    details: TARGET_HELP,
    words: [wanted === "active" ? 1 : 0, ANY],
    flags: [CONFIG_FLAG, ...ANY_MANAGER_FLAGS],
    run: async (settings, names, terminal) => {
      const rows = await call(settings, terminal, activeStates, names, settings.config);
      if (!printJson(() => rows, settings, terminal) && !settings.quiet)
        for (const { target, state } of rows) terminal.say(names.length > 0 ? state : target);
      if (rows.some(({ state, failed }) => (wanted === "failed" ? failed : state === wanted))) return 0;
      return rows.length > 0 && !rows.some(({ exists }) => exists) ? NO_SUCH_UNIT : otherwise;
    },
  });
}

export const status = command<ItemSettings & { lines?: number }>({
  usage: "[TARGET...]",
  summary: "Show a mount with all its layers, or one line for each mount",
  details: TARGET_HELP,
  words: [0, ANY],
  flags: [
    {
      long: "lines",
      short: "n",
      value: "COUNT",
      release: 2,
      help: "Show this many lines of a failure's journal (default: 10)",
      apply: store("lines", (value) => parseInteger(value, 0, 2 ** 31)),
    },
    ...TARGET_FLAGS,
  ],
  run: async (settings, names, terminal) => {
    if (names.length === 0) {
      const rows = await call(settings, terminal, overview);
      if (!printJson(() => rows, settings, terminal))
        terminal.page(await overviewText(rows, settings, terminal), !settings.noPager);
      return true;
    }
    const { found, errors } = await call(settings, terminal, statusOfTargets, names, settings.config, settings.lines);
    for (const error of errors) terminal.fail(error);
    if (!printJson(() => found, settings, terminal)) {
      const texts = await Promise.all(found.map((one) => statusText(one, settings.full ? undefined : terminal.width)));
      terminal.page(texts.join("\n"), !settings.noPager);
    }
    if (errors.length > 0) return NO_SUCH_UNIT;
    return found.every(({ state }) => /^(mounted|idle|active)$/.test(state)) ? 0 : NOT_ACTIVE;
  },
});

/** A state, with what marks a mount that works. It is one word, for scripts that count fields. */
function stateCell({ state, readOnly, troubles }: Summary): string {
  const marks = state === "mounted" ? [...(readOnly ? ["ro"] : []), ...troubles.map(({ code }) => code)] : [];
  return [state, ...new Set(marks)].join(",");
}

/** Each trouble stands under the row of its mount. --no-legend leaves only the rows. */
async function overviewText(
  rows: readonly Summary[],
  { full, noLegend }: ItemSettings,
  terminal: Terminal,
): Promise<string> {
  const width = full ? undefined : terminal.width;
  const lines = (await formatTable(rows, OVERVIEW, { legend: !noLegend, width })).split(/(?<=\n)/);
  const explain = ({ troubles }: Summary): string =>
    troubles
      .flatMap((trouble) => wrap(`It ${troubleText(trouble)}`, width && width - 2))
      .map((line) => `  ${safeText(line)}\n`)
      .join("");
  return lines
    .map((line, index) => line + (noLegend || !rows[index - 1] ? "" : explain(rows[index - 1] as Summary)))
    .join("");
}

async function statusText(status: Status, width: number | undefined): Promise<string> {
  const {
    what,
    source,
    where,
    type,
    state,
    since,
    size,
    free,
    options,
    idleTimeoutUSec: idle,
    fsck,
    holders,
    unplug,
    failures,
    stack,
  } = status;
  const verdict = (safe: boolean | undefined): string =>
    safe ? "safe to unplug now" : safe === false ? "NOT safe to unplug" : "unknown";
  const room = width && width - 14;
  const fields: [string, (string | undefined)[]][] = [
    [
      "State",
      [
        `${state}${status.readOnly && state === "mounted" ? " read-only" : ""}${since && state !== "dead" && state !== "broken" ? ` since ${when(since)}` : ""}`,
      ],
    ],
    ["Trouble", status.troubles.flatMap((trouble) => wrap(`It ${troubleText(trouble)}`, room))],
    ["Source", [where && source && `${source}${type ? ` (${type})` : ""}`]],
    ["Options", wrap(options?.join(", ") ?? "", room).map((line) => line.replaceAll(", ", ","))],
    ["Space", [size === undefined ? size : `${formatSize(free ?? 0)} free of ${formatSize(size)}`]],
    ["Idle after", [idle === undefined ? idle : formatTimeSpan(BigInt(idle))]],
    ["Last fsck", [fsck && `${fsck.result}${fsck.time ? `, ${when(fsck.time)}` : ""}`]],
    ["Held by", holderLines(holders)],
    ["Removable", unplug.map(({ disk, safe, reason }) => `${disk}: ${verdict(safe)}${reason ? ` (${reason})` : ""}`)],
  ];
  const lines = fields.flatMap(([title, values]) =>
    values.filter(Boolean).map((value, index) => `${(index === 0 ? `${title}:` : "").padStart(13)} ${value}`),
  );
  // Upside down, a tree of what each layer is built on reads from the disks to the mount point.
  const rows = stack?.below.length ? treeRows([stack], ({ below }) => below.slice().reverse()).reverse() : [];
  const tree = rows.length > 0 ? `\n${await formatTable(rows, STACK, { legend: true, width })}` : "";
  const logs = failures.flatMap(({ unit, log }) => [
    "",
    `${unit} ${state === "waiting" ? "has said" : "failed"}:`,
    ...log.flatMap((line) => wrap(line, width && width - 2)).map((line) => `  ${line}`),
  ]);
  const safeBlock = (all: string[]): string => all.map((line) => `${safeText(line)}\n`).join("");
  return safeBlock([where ?? what ?? "", ...lines]) + tree + safeBlock(logs);
}
