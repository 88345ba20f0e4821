import { holderLines } from "../../base/holders.ts";
import { formatSize } from "../../base/size.ts";
import { activeStates } from "../../operations/inspect/active.ts";
import type { StackNode } from "../../operations/inspect/levels.ts";
import { overview, type Summary } from "../../operations/inspect/overview.ts";
import { type Status, statusOfTargets } from "../../operations/inspect/status.ts";
import { formatTimeSpan } from "../../systemd/unit/time-span.ts";
import { parseInteger } from "../../systemd/unit/values.ts";
import { call } from "../call.ts";
import { ANY, type Command, command } from "../command.ts";
import { ANY_MANAGER_FLAGS, store } from "../common-flags.ts";
import { type Column, formatTable } from "../output/table.ts";
import { safeText } from "../output/text.ts";
import { type TreeRow, treeRows } from "../output/tree.ts";
import { printJson, printTable } from "../print.ts";
import { CONFIG_FLAG, type ItemSettings } from "./items.ts";
import { TARGET_FLAGS, TARGET_HELP } from "./target-flags.ts";

/** systemctl's. */
const [NOT_ACTIVE, NO_SUCH_UNIT] = [3, 4];

const size = (bytes: number | undefined): string | undefined => (bytes === undefined ? undefined : formatSize(bytes));

const OVERVIEW: readonly Column<Summary>[] = [
  { title: "WHERE", cell: (row) => row.where },
  { title: "STATE", cell: (row) => row.state },
  { title: "WHAT", cell: (row) => row.what },
  { title: "TYPE", cell: (row) => row.type, dropOrder: 3 },
  { title: "SIZE", cell: (row) => size(row.size), align: "right", dropOrder: 2 },
  { title: "FREE", cell: (row) => size(row.free), align: "right", dropOrder: 4 },
  { title: "SINCE", cell: (row) => when(row.since), dropOrder: 1 },
];

const STACK: readonly Column<TreeRow<StackNode>>[] = [
  { title: "LAYER", cell: ({ prefix, node }) => prefix.replace("└", "┌") + node.name },
  { title: "KIND", cell: ({ node }) => node.kind },
  { title: "SIZE", cell: ({ node }) => size(node.size), align: "right", dropOrder: 1 },
  { title: "STATE", cell: ({ node }) => node.state },
  { title: "SINCE", cell: ({ node }) => when(node.since), dropOrder: 2 },
];

export const isActive = stateTest("active", "Exit with 0 if a target is mounted, armed or running", NOT_ACTIVE);
export const isFailed = stateTest("failed", "Exit with 0 if a target, or any storage unit, has failed", 1);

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
      if (rows.some(({ state }) => state === wanted)) return 0;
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
      if (!printJson(() => rows, settings, terminal)) await printTable(rows, OVERVIEW, settings, terminal);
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

async function statusText(status: Status, width: number | undefined): Promise<string> {
  const {
    what,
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
  const fields: [string, (string | undefined)[]][] = [
    ["State", [`${state}${since ? ` since ${when(since)}` : ""}`]],
    ["Source", [where && what && `${what}${type ? ` (${type})` : ""}`]],
    ["Options", [options?.join(",")]],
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
  const logs = failures.flatMap(({ unit, log }) => ["", `${unit} failed:`, ...log.map((line) => `  ${line}`)]);
  const safeBlock = (all: string[]): string => all.map((line) => `${safeText(line)}\n`).join("");
  return safeBlock([where ?? what ?? "", ...lines]) + tree + safeBlock(logs);
}

/** In local time. */
function when(iso: string | undefined): string | undefined {
  if (iso === undefined) return undefined;
  const time = new Date(iso);
  return new Date(time.getTime() - time.getTimezoneOffset() * 60_000).toISOString().slice(0, 19).replace("T", " ");
}
