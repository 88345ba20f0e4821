import { type StcError, withPrefix } from "../../base/error.ts";
import type { Holder } from "../../base/holders.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { holdersOfDevices } from "../../probe/holders.ts";
import { holdersOfMount } from "../../probe/mount-users.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { readJobLog } from "../../systemd/bus/journal.ts";
import { hidePasswords } from "../../systemd/unit/mount-options.ts";
import { INFINITY } from "../../systemd/unit/time-span.ts";
import { readExpectations } from "./expected.ts";
import { deviceNode, isoTime, plannedNodes, type StackNode, unitNode } from "./levels.ts";
import type { Summary } from "./summary.ts";
import { summarize } from "./summary.ts";
import { expandTargets, findTarget, type InspectedTarget } from "./target.ts";
import { readUnitGraph, type UnitFacts } from "./units.ts";
import { checkUnplugSafety, type UnplugSafety } from "./unplug.ts";

export interface Status extends Summary {
  readonly options: readonly string[] | undefined;
  readonly idleTimeoutUSec: number | undefined;
  readonly fsck: { readonly result: string; readonly time: string | undefined; readonly unit: string } | undefined;
  readonly holders: readonly Holder[];
  readonly unplug: readonly UnplugSafety[];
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
  readOnly: false,
  troubles: [],
};

/** A name that stands for nothing is among `errors`, and does not hide the others. */
export async function statusOfTargets(
  context: Context,
  names: readonly string[],
  config: string | undefined,
  logLines = LOG_LINES,
): Promise<{ found: Status[]; errors: StcError[] }> {
  // Without a manager every name would look unknown.
  await context.manager.listJobs();
  const [found, errors]: [Status[], StcError[]] = [[], []];
  for (const name of await expandTargets(context, names, config)) {
    const target = await findTarget(context, name, config).catch((error: unknown) => {
      errors.push(withPrefix(`cannot find ${name}`, error));
    });
    if (target) found.push(...(await statusOf(context, target)));
  }
  const shorten = ({ unit, log }: Status["failures"][number]): Status["failures"][number] => ({
    unit,
    log: log.slice(Math.max(0, log.length - logLines)),
  });
  return { found: found.map((status) => ({ ...status, failures: status.failures.map(shorten) })), errors };
}

async function statusOf(context: Context, target: InspectedTarget): Promise<Status[]> {
  const systemMounts = readMounts(context);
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
  if (target.mountPoints.length > 0)
    return Promise.all(target.mountPoints.map((where) => mountStatus(context, where, systemMounts)));
  const devices = target.devices.map(async (device): Promise<Status> => {
    const stack = await deviceNode(context, device);
    const holders = await holdersOfDevices([device], systemMounts.table);
    const state = stack.state === "active" ? "active" : "unmounted";
    return {
      ...NOTHING,
      ...rest,
      what: device.path,
      source: device.path,
      state,
      holders,
      unplug: await checkUnplugSafety([device], systemMounts),
      stack,
    };
  });
  if (devices.length > 0) return Promise.all(devices);
  const graph = await readUnitGraph(context, target.units);
  const [facts] = graph.values();
  if (!facts) return [{ ...NOTHING, ...rest, what: target.name, source: target.name, state: "unmounted" }];
  const found = {
    units: [...graph.keys()],
    failures: await failuresIn(context, graph),
    stack: context.local ? await unitNode(context, facts) : undefined,
  };
  return [
    {
      ...NOTHING,
      ...rest,
      ...found,
      what: facts.unit,
      source: facts.unit,
      state: facts.active,
      since: isoTime(facts.since),
    },
  ];
}

async function mountStatus(context: Context, where: string, systemMounts: SystemMounts): Promise<Status> {
  const { summary, mount, automount } = await summarize(
    context,
    where,
    systemMounts,
    await readExpectations(context, systemMounts),
  );
  const { entry, devices = [] } = systemMounts.at(where).at(-1) ?? {};
  const graph = await readUnitGraph(
    context,
    [automount, mount].flatMap((facts) => facts?.unit ?? []),
  );
  const below = !context.local
    ? []
    : entry && devices.length > 0
      ? await Promise.all(devices.map((device) => deviceNode(context, device)))
      : await plannedNodes(context, mount, summary.what);
  const idle = automount && (await context.manager.property<bigint>(automount.unit, "Automount", "TimeoutIdleUSec"));
  const failures = await failuresIn(context, graph, summary.state === "waiting");
  const configured = systemMounts.configuredAt(where);
  const state = summary.state === "unmounted" && failures.length > 0 ? "failed" : summary.state;
  return {
    ...summary,
    state,
    options: entry
      ? [...new Set(entry.options)]
      : configured && hidePasswords(configured.options.split(",").filter(Boolean)),
    idleTimeoutUSec: idle && idle !== INFINITY ? Number(idle) : undefined,
    fsck: await lastCheck(context, mount, where),
    holders: entry && where !== "/" ? await holdersOfMount(where, systemMounts.table) : [],
    unplug: await checkUnplugSafety(devices, systemMounts),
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

async function lastCheck({ manager }: Context, mount: UnitFacts | undefined, where: string): Promise<Status["fsck"]> {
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

/** The journal of each unit that has failed, and with `isWaiting` of each that is still starting. */
function failuresIn(
  context: Context,
  graph: ReadonlyMap<string, UnitFacts>,
  isWaiting = false,
): Promise<Status["failures"]> {
  const failed = [...graph.values()].filter(
    ({ active, stage }) => active === "failed" || (isWaiting && active === "activating" && stage !== "device"),
  );
  return Promise.all(
    failed.map(async ({ unit, since, activating, activated }) => {
      const started = (since - Math.max(0, activated - activating)) / 1000 - 100;
      const log = await readJobLog(context.host, { id: 0, unit, result: "failed" }, started);
      return { unit, log: [...(log?.program ?? []), ...(log?.manager ?? [])] };
    }),
  );
}
