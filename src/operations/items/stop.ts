import { type StcError, withPrefix } from "../../base/error.ts";
import type { Holder } from "../../base/holders.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { inUseError } from "../../mounts/in-use.ts";
import { failure, type Outcome } from "../../mounts/outcome.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { activeSwaps } from "../../probe/holders.ts";
import { holdersIn, usesOfMounts } from "../../probe/mount-users.ts";
import { devicesAbove } from "../../probe/related-devices.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import { closeDevice, topDown } from "../../stack/close.ts";
import { identifyDevice } from "../../stack/devices.ts";
import { unmount } from "../unmount/unmount.ts";
import { markHandled } from "./handled.ts";
import { type Item, type ItemGraph, selectItems } from "./load.ts";
import { itemOutcome } from "./outcome.ts";
import { type ItemStates, readItemStates } from "./states.ts";

export function stopNamed(context: Context, names: readonly string[], config: string | undefined): Promise<Outcome[]> {
  return stopItems(context, ...selectItems(context, config, names));
}

/**
 * Stops items: first those that depend on them, last the dependencies that nothing else needs. If one of the first two
 * kinds is in use, nothing is stopped. `lazy` detaches busy file systems instead, for those whose disk is gone.
 * With `comesBack`, a later failure of the call mounts the file systems again as they were.
 */
export async function stopItems(
  context: Context,
  graph: ItemGraph,
  requested: readonly Item[],
  { lazy = false, comesBack = false } = {},
): Promise<Outcome[]> {
  const states = await readItemStates(context, graph, graph.ordered);
  const required = graph.closure(requested, "dependents");
  const items = (await chooseItems(context, graph, states, { requested, required, lazy })).slice().reverse();
  const up = items.filter((item) => states.get(item)?.up);

  const mountPoints = up.flatMap((item) => (item.layer ? [] : item.where));
  const refusals = (await unmount({ ...context, dryRun: true }, mountPoints, { lazy, recursive: lazy })).filter(
    ({ error }) => error,
  );
  if (refusals.length > 0) return refusals;
  if (!context.dryRun && !lazy)
    for (const item of required.filter(({ auto }) => auto)) await markHandled(context, graph, item, states);
  const isWhole = up.every((item) => states.get(item)?.state !== "defunct");
  const options = { lazy, recursive: lazy, ...(comesBack && isWhole && { comesBack, closesLayers: true }) };
  const unmounted = await unmount({ ...context, block: true }, mountPoints, options);
  if (unmounted.some(({ error }) => error)) return unmounted;

  const outcomes: Outcome[] = [];
  for (const item of items.filter((item) => up.includes(item) || requested.includes(item))) {
    const { device, up: changed = false } = states.get(item) ?? {};
    const outcome = itemOutcome(item, "stopped", changed);
    const units = unmounted.find(({ where }) => where === outcome.where)?.units ?? [];
    try {
      if (item.layer && device && !context.dryRun) {
        // udev activates every volume of a group, also those that are no item.
        for (const upper of topDown(devicesAbove([device])))
          await closeDevice(context, upper, upper.devnum !== device.devnum);
      }
      outcomes.push({ ...outcome, units });
    } catch (error) {
      return [...outcomes, failure(withPrefix(`cannot stop ${item.id}`, error), { ...outcome, changed: false })];
    }
  }
  return outcomes;
}

interface Choice {
  readonly requested: readonly Item[];
  /** The named items and all that depends on them. */
  readonly required: readonly Item[];
  readonly lazy: boolean;
}

async function chooseItems(
  context: Context,
  graph: ItemGraph,
  states: ItemStates,
  { requested, required, lazy }: Choice,
): Promise<Item[]> {
  const isUp = (item: Item): boolean => states.get(item)?.up === true;
  // Only what Depends= names goes along: not the file system that merely holds a mount point.
  const chosen = new Set([...requested, ...required.filter(isUp)]);
  for (const item of chosen)
    for (const lower of graph.dependencies(item)) if (item.depends.includes(lower.id)) chosen.add(lower);
  const mandatory = new Set(required);
  const keep = (items: Item[]): void => {
    for (const item of graph.closure(items, "dependencies")) if (!mandatory.has(item)) chosen.delete(item);
  };
  keep(graph.ordered.filter((item) => isUp(item) && !chosen.has(item)));

  for (const item of lazy ? [] : graph.ordered.slice().reverse()) {
    const error = chosen.has(item) && isUp(item) && (await findUse(context, item, chosen, states));
    if (error && mandatory.has(item)) throw withPrefix(`cannot stop ${item.id}`, error);
    if (error) {
      context.report.warn(`${item.id} keeps running: ${error.message}`, error.details);
      keep([item]);
    }
  }
  return graph.ordered.filter((item) => chosen.has(item));
}

/** What would still use an item once the chosen ones above it are down. */
async function findUse(
  context: Context,
  item: Item,
  chosen: ReadonlySet<Item>,
  states: ItemStates,
): Promise<StcError | undefined> {
  const systemMounts = readMounts(context);
  const mountPointOf = (one: Item): string[] => (!one.layer ? [resolvePath(one.where, systemMounts.table)] : []);
  const going = new Set([...chosen].flatMap(mountPointOf));
  const [where] = mountPointOf(item);
  const holders: Holder[] = [];
  if (where !== undefined) {
    // A loop device on it belongs to an item that may be about to stop, and the unmount itself looks at those.
    holders.push(...(await holdersIn(usesOfMounts([where], systemMounts.table).filter(({ loop }) => !loop))));
    for (const path of systemMounts.table.mountsInside(where))
      if (!going.has(path)) holders.push({ command: "kernel", hold: `mount ${path}` });
  } else {
    const devices = devicesAbove([states.get(item)?.device ?? []].flat());
    const closing = new Set([...chosen].map((one) => one.layer && states.get(one)?.device?.devnum));
    const unrelated = devices.filter((device) => !closing.has(device.devnum) && isSeparateUser(device));
    const mounts = systemMounts.ofDevices(devices).filter((record) => !going.has(record.where));
    holders.push(
      ...[
        ...devices.filter(({ node }) => activeSwaps().includes(node)).map(({ path }) => `swap on ${path}`),
        ...unrelated.map(({ path }) => path),
        ...mounts.map(({ where }) => `mount ${where}`),
      ].map((hold) => ({ command: "kernel", hold })),
    );
  }
  return holders.length > 0 ? inUseError(`${where ?? "it"} is in use`, holders, "Close these first.") : undefined;
}

/** A partition, or a device that udev set up by itself, goes with what it is built on. */
function isSeparateUser(device: BlockDevice): boolean {
  const found = identifyDevice(device);
  return found !== undefined && !found.kind.isSetUpByUdev;
}
