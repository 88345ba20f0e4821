import { resolve } from "node:path";
import { StcError, withPrefix } from "../../base/error.ts";
import { uniqueToken } from "../../base/token.ts";
import type { FilesystemItem } from "../../formats/items.ts";
import { commandUnit } from "../../jobs/command-unit.ts";
import type { Context } from "../../jobs/context.ts";
import { submit } from "../../jobs/submit.ts";
import type { StartOptions } from "../../layers/item.ts";
import { checkWords } from "../../mounts/mounting/check-words.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import { statPath } from "../../probe/files.ts";
import { isAbsent } from "../../probe/source.ts";
import { StackBuilder } from "../../stack/builder.ts";
import { itemUnit } from "../../stack/hold-units.ts";
import { pathUnitName } from "../../systemd/unit/name.ts";
import { routeMount } from "../mount/route.ts";
import { type Item, type ItemGraph, selectItems } from "./load.ts";
import { itemOutcome } from "./outcome.ts";
import { type ItemStates, readItemStates } from "./states.ts";

interface Started {
  readonly outcome: Outcome;
  /** The units that the items above must depend on. */
  readonly requires: readonly string[];
}

export function startNamed(
  context: Context,
  names: readonly string[],
  config: string | undefined,
  options: StartOptions,
): Promise<Outcome[]> {
  return startItems(context, ...selectItems(context, config, names), options);
}

/**
 * For --no-block. What is inside a layer shows only once that is open, so the units cannot all be queued at once.
 * The manager runs `program`, which is stc, to start them.
 */
export async function queueStart(
  context: Context,
  names: readonly string[],
  config: string | undefined,
  options: StartOptions,
  program: readonly string[],
): Promise<Outcome[]> {
  const { keyFile, degraded } = options;
  if ((keyFile !== undefined && statPath(keyFile)?.isFile() !== true) || /^\/(dev|proc)\//.test(keyFile ?? ""))
    throw new StcError("invalid-argument", "with --no-block, the key must be in a file that outlasts this command");
  const [graph, requested] = selectItems(context, config, names);
  const states = await readItemStates(context, graph, graph.closure(requested, "dependencies"));
  const down = requested.filter((item) => !states.get(item)?.up);
  refuseUnready(graph, graph.closure(down, "dependencies"), states, options);
  const flags = [
    config && `--config=${resolve(config)}`,
    keyFile && `--key-file=${resolve(keyFile)}`,
    degraded && "--degraded",
  ];
  const argv = [
    ...program,
    "start",
    `--${context.host.scope}`,
    ...flags.flatMap((flag) => flag || []),
    "--",
    ...down.map(({ id }) => id),
  ];
  const unit = commandUnit(uniqueToken(), argv);
  if (down.length > 0 && !context.dryRun) await submit(context, [unit]);
  return requested.map((item) =>
    down.includes(item)
      ? { ...itemOutcome(item, "queued", true), units: [unit.name], planned: [unit] }
      : itemOutcome(item, "started", false),
  );
}

/** Starts items after their dependencies, and branches together. After a failure, all that it started is undone. */
export async function startItems(
  context: Context,
  graph: ItemGraph,
  requested: readonly Item[],
  options: StartOptions,
): Promise<Outcome[]> {
  const closure = graph.closure(requested, "dependencies");
  const states = await readItemStates(context, graph, closure);
  // What lies below a running item is not ours to touch: an idle automount keeps its layers closed.
  const needed = new Set(requested);
  for (const item of needed) if (!states.get(item)?.up) for (const lower of graph.dependencies(item)) needed.add(lower);
  const items = closure.filter((item) => needed.has(item));
  refuseUnready(graph, items, states, options);
  for (const item of items) {
    if (item.layer || states.get(item)?.up) continue;
    await checkWords(context, requestOf(item, options)).catch((error: unknown) => {
      throw withPrefix(`cannot start ${item.id}`, error);
    });
  }
  return StackBuilder.around(context, async (builder) => {
    const starts = new Map<Item, Promise<Started>>();
    let failure: unknown;
    for (const item of items) {
      const start = async (): Promise<Started> => {
        const below = await Promise.all(graph.dependencies(item).flatMap((lower) => starts.get(lower) ?? []));
        if (failure) throw failure;
        return startItem(builder, item, [...new Set(below.flatMap(({ requires }) => requires))], states, options).catch(
          (error) => {
            failure ??= withPrefix(`cannot start ${item.id}`, error);
            throw failure;
          },
        );
      };
      starts.set(item, start());
    }
    const results = await Promise.allSettled(starts.values());
    const outcomes = results.flatMap((result) => (result.status === "fulfilled" ? result.value.outcome : []));
    const rejected = results.find((result) => result.status === "rejected");
    if (rejected) throw failure ?? rejected.reason;
    for (const item of requested.filter(({ layer }) => layer)) {
      const { requires = [] } = (await starts.get(item)) ?? {};
      if (requires.length > 0 && !context.dryRun) await submit(builder.context, [itemUnit(item.id, requires)]);
    }
    return outcomes;
  });
}

function refuseUnready(graph: ItemGraph, items: readonly Item[], states: ItemStates, { degraded }: StartOptions): void {
  for (const item of items) {
    const { state, lower = [], note, obstacle, mayStartDegraded: partial } = states.get(item) ?? {};
    if (obstacle) throw new StcError("conflict", `cannot start ${item.id}: ${obstacle}`);
    if (state === "defunct") {
      throw new StcError(
        "conflict",
        `cannot start ${item.id}: it is defunct, since a device or a daemon below it went away`,
        {
          remedy: `Run stc stop ${item.id} first.`,
        },
      );
    }
    const isCause =
      state === "waiting" && graph.dependencies(item).every((other) => states.get(other)?.state !== "waiting");
    if (!isCause || (partial && degraded) || (!item.layer && item.automount)) continue;
    throw new StcError("incomplete", `cannot start ${item.id}: it is waiting for devices${note ? ` (${note})` : ""}`, {
      details: [`${item.file}:${item.line}`, ...lower.map(({ path }) => `here: ${path}`)],
      remedy: partial ? "Plug in the rest, or start it without them with --degraded." : undefined,
    });
  }
}

async function startItem(
  builder: StackBuilder,
  item: Item,
  below: readonly string[],
  states: ItemStates,
  options: StartOptions,
): Promise<Started> {
  const { up = false, device, note } = states.get(item) ?? {};
  if (!item.layer) {
    const outcome = up
      ? itemOutcome(item, note === "idle" ? "armed" : "mounted", false)
      : { ...(await mountItem(builder, item, below, options)), item: item.id };
    return { outcome, requires: [pathUnitName(outcome.where ?? item.where, "mount")] };
  }
  const { source, requires } =
    up && device ? await builder.useDevice(device, below) : await item.layer.open(builder, below, options);
  const planned = builder.takeUnreported(requires);
  return { outcome: { ...itemOutcome(item, "started", !up), where: source.what, units: requires, planned }, requires };
}

async function mountItem(
  builder: StackBuilder,
  item: FilesystemItem,
  below: readonly string[],
  given: StartOptions,
): Promise<Outcome> {
  const { context } = builder;
  const { what, automount } = item;
  if (!automount && !context.dryRun && (await isAbsent(what))) throw new StcError("not-found", `no device is ${what}`);
  return builder.mountWith(requestOf(item, given), below, (stacked) => routeMount(context, stacked));
}

function requestOf(item: FilesystemItem, given: StartOptions): MountRequest {
  const { what, where, fsType: type, options, automount, timeoutIdle, comment: description } = item;
  return { ...given, what, where, type, options, automount, timeoutIdle, description };
}
