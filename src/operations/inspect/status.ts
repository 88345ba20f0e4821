import { readJobLog } from "../../manager/journal.ts";
import type { Attachments } from "../../probe/attachments.ts";
import { type Holder, holdersOfDevices, holdersOfMount } from "../../probe/holders.ts";
import { hidePasswords } from "../../unit/mount-options.ts";
import { INFINITY } from "../../unit/time-span.ts";
import { look, type Session } from "../session.ts";
import { type Summary, summarize } from "./overview.ts";
import { deviceNode, isoTime, plannedNodes, type StackNode, unitNode } from "./stack.ts";
import type { Subject } from "./subject.ts";
import { readUnitGraph, type UnitFacts } from "./units.ts";
import { judgeDisks, type Verdict } from "./unplug.ts";

export interface Status extends Summary {
  readonly options: readonly string[] | undefined;
  readonly idleTimeoutUSec: number | undefined;
  readonly fsck: { readonly result: string; readonly time: string | undefined; readonly unit: string } | undefined;
  readonly holders: readonly Holder[];
  readonly unplug: readonly Verdict[];
  readonly failures: readonly { readonly unit: string; readonly log: readonly string[] }[];
  readonly units: readonly string[];
  readonly stack: StackNode | undefined;
}

const LOG_LINES = 10;
const NOTHING = {
  what: undefined,
  where: undefined,
  type: undefined,
  since: undefined,
  size: undefined,
  free: undefined,
};

export async function statusOf(session: Session, subject: Subject): Promise<Status[]> {
  const seen = look(session);
  const rest = {
    options: undefined,
    idleTimeoutUSec: undefined,
    fsck: undefined,
    holders: [],
    unplug: [],
    failures: [],
    units: [],
    stack: undefined,
  };
  if (subject.places.length > 0) return Promise.all(subject.places.map((where) => mountStatus(session, where, seen)));
  const devices = subject.devices.map(async (device): Promise<Status> => {
    const stack = await deviceNode(session, device);
    const holders = await holdersOfDevices([device], seen.table);
    const state = stack.state === "active" ? "active" : "unmounted";
    return { ...NOTHING, ...rest, what: device.path, state, holders, unplug: await judgeDisks([device], seen), stack };
  });
  if (devices.length > 0) return Promise.all(devices);
  const graph = await readUnitGraph(session, subject.units);
  const [facts] = graph.values();
  if (!facts) return [{ ...NOTHING, ...rest, what: subject.name, state: "unmounted" }];
  const found = {
    units: [...graph.keys()],
    failures: await failuresIn(session, graph),
    stack: await unitNode(session, facts),
  };
  return [{ ...NOTHING, ...rest, ...found, what: facts.unit, state: facts.active, since: isoTime(facts.since) }];
}

async function mountStatus(session: Session, where: string, seen: Attachments): Promise<Status> {
  const { summary, mount, automount } = await summarize(session, where, seen);
  const { entry, devices = [] } = seen.at(where).at(-1) ?? {};
  const graph = await readUnitGraph(
    session,
    [automount, mount].flatMap((facts) => facts?.unit ?? []),
  );
  const below =
    entry && devices.length > 0
      ? await Promise.all(devices.map((device) => deviceNode(session, device)))
      : await plannedNodes(session, mount, summary.what);
  const idle = automount && (await session.manager.property<bigint>(automount.unit, "Automount", "TimeoutIdleUSec"));
  const failures = await failuresIn(session, graph);
  const configured = seen.configuredAt(where);
  const state = summary.state === "unmounted" && failures.length > 0 ? "failed" : summary.state;
  return {
    ...summary,
    state,
    options: entry
      ? [...new Set(entry.options)]
      : configured && hidePasswords(configured.options.split(",").filter(Boolean)),
    idleTimeoutUSec: idle && idle !== INFINITY ? Number(idle) : undefined,
    fsck: await lastCheck(session, mount, where),
    holders: entry && where !== "/" ? await holdersOfMount(where, seen.table) : [],
    unplug: await judgeDisks(devices, seen),
    failures,
    units: [...graph.keys()],
    stack: {
      name: where,
      kind: summary.type ?? "mount",
      state,
      since: summary.since,
      size: summary.size,
      unit: mount?.unit,
      below,
    },
  };
}

async function lastCheck({ manager }: Session, mount: UnitFacts | undefined, where: string): Promise<Status["fsck"]> {
  const unit =
    where === "/"
      ? "systemd-fsck-root.service"
      : mount?.needs.find(({ unit }) => /^(stc|systemd)-fsck/.test(unit))?.unit;
  if (unit === undefined) return undefined;
  const {
    Result: result,
    ExecMainStatus: status,
    ExecMainExitTimestamp: end,
  } = await manager.properties(unit, "Service");
  const verdict = !end ? "not run yet" : result !== "success" ? "failed" : status === 0 ? "passed" : "errors corrected";
  return { result: verdict, time: isoTime(Number(end)), unit };
}

function failuresIn(session: Session, graph: ReadonlyMap<string, UnitFacts>): Promise<Status["failures"]> {
  const failed = [...graph.values()].filter(({ active }) => active === "failed");
  return Promise.all(
    failed.map(async ({ unit, since, activating, activated }) => {
      const started = (since - (activated - activating)) / 1000 - 100;
      const log = await readJobLog(session.host, { id: 0, unit, result: "failed" }, started);
      return { unit, log: [...(log?.program ?? []), ...(log?.manager ?? [])].slice(-LOG_LINES) };
    }),
  );
}
