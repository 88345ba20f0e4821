import type { ItemGraph } from "../../config/item-graph.ts";
import type { Item } from "../../config/items.ts";
import { inContext, type StcError } from "../../error.ts";
import { activeSwaps, type Holder, holdersOfMount } from "../../probe/holders.ts";
import { mappingOf } from "../../probe/mapping.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import { devicesAbove } from "../../probe/stack.ts";
import { inUseError } from "../in-use.ts";
import { closeDevice, topDown } from "../layers/close.ts";
import { failure, type Outcome } from "../outcome.ts";
import { look, type Session } from "../session.ts";
import { unmount } from "../unmount.ts";
import { markHandled } from "./handled.ts";
import { itemOutcome } from "./outcome.ts";
import { type Survey, surveyItems } from "./survey.ts";

/**
 * Stops items: first those that depend on them, last the dependencies that nothing else needs. If one of the first two
 * kinds is in use, nothing is stopped. `lazy` detaches busy file systems instead, for those whose disk is gone.
 */
export async function stopItems(
  session: Session,
  graph: ItemGraph,
  named: readonly Item[],
  lazy = false,
): Promise<Outcome[]> {
  const survey = await surveyItems(session, graph, graph.ordered);
  const required = graph.closure(named, "dependents");
  const items = (await chooseItems(session, graph, survey, { named, required, lazy })).slice().reverse();
  const up = items.filter((item) => survey.get(item)?.up);

  const places = up.flatMap((item) => (item.type === "Filesystem" ? item.where : []));
  const refusals = (await unmount({ ...session, dryRun: true }, places, { recursive: lazy })).filter(
    ({ error }) => error,
  );
  if (refusals.length > 0) return refusals;
  if (!session.dryRun && !lazy)
    for (const item of required.filter(({ auto }) => auto)) await markHandled(session, graph, item, survey);
  const unmounted = await unmount({ ...session, block: true }, places, { lazy, recursive: lazy });
  if (unmounted.some(({ error }) => error)) return unmounted;

  const outcomes: Outcome[] = [];
  for (const item of items.filter((item) => up.includes(item) || named.includes(item))) {
    const { device, up: changed = false } = survey.get(item) ?? {};
    const outcome = itemOutcome(item, "stopped", changed);
    const units = unmounted.find(({ where }) => where === outcome.where)?.units ?? [];
    try {
      if (item.type !== "Filesystem" && device && !session.dryRun) {
        // udev activates every volume of a group, also those that are no item.
        for (const upper of topDown(devicesAbove([device])))
          await closeDevice(session, upper, upper.devnum !== device.devnum);
      }
      outcomes.push({ ...outcome, units });
    } catch (error) {
      return [...outcomes, failure(inContext(`cannot stop ${item.id}`, error), { ...outcome, changed: false })];
    }
  }
  return outcomes;
}

interface Choice {
  readonly named: readonly Item[];
  /** The named items and all that depends on them. */
  readonly required: readonly Item[];
  readonly lazy: boolean;
}

async function chooseItems(
  session: Session,
  graph: ItemGraph,
  survey: Survey,
  { named, required, lazy }: Choice,
): Promise<Item[]> {
  const isUp = (item: Item): boolean => survey.get(item)?.up === true;
  // Only what Depends= names goes along: not the file system that merely holds a mount point.
  const chosen = new Set([...named, ...required.filter(isUp)]);
  for (const item of chosen)
    for (const lower of graph.dependencies(item)) if (item.depends.includes(lower.id)) chosen.add(lower);
  const mandatory = new Set(required);
  const keep = (items: Item[]): void => {
    for (const item of graph.closure(items, "dependencies")) if (!mandatory.has(item)) chosen.delete(item);
  };
  keep(graph.ordered.filter((item) => isUp(item) && !chosen.has(item)));

  for (const item of lazy ? [] : graph.ordered.slice().reverse()) {
    const error = chosen.has(item) && isUp(item) && (await findUse(session, item, chosen, survey));
    if (error && mandatory.has(item)) throw inContext(`cannot stop ${item.id}`, error);
    if (error) {
      session.report.warn(`${item.id} keeps running: ${error.message}`, error.details);
      keep([item]);
    }
  }
  return graph.ordered.filter((item) => chosen.has(item));
}

/** What would still use an item once the chosen ones above it are down. */
async function findUse(
  session: Session,
  item: Item,
  chosen: ReadonlySet<Item>,
  survey: Survey,
): Promise<StcError | undefined> {
  const seen = look(session);
  const placeOf = (one: Item): string[] => (one.type === "Filesystem" ? [resolvePath(one.where, seen.table)] : []);
  const going = new Set([...chosen].flatMap(placeOf));
  const [where] = placeOf(item);
  const holders: Holder[] = [];
  if (where !== undefined) {
    holders.push(
      ...(await holdersOfMount(where, seen.table)).filter(({ pid, hold }) => pid || /^(swap|NFS)/.test(hold)),
    );
    for (const path of seen.table.mountsInside(where))
      if (!going.has(path)) holders.push({ command: "kernel", hold: `mount ${path}` });
  } else {
    const devices = devicesAbove([survey.get(item)?.device ?? []].flat());
    const closing = new Set([...chosen].map((one) => one.type !== "Filesystem" && survey.get(one)?.device?.devnum));
    const strangers = devices.filter(
      (device) => !closing.has(device.devnum) && (mappingOf(device)?.kind ?? "lv") !== "lv",
    );
    const mounts = seen.ofDevices(devices).filter((attachment) => !going.has(attachment.where));
    holders.push(
      ...[
        ...devices.filter(({ node }) => activeSwaps().includes(node)).map(({ path }) => `swap on ${path}`),
        ...strangers.map(({ path }) => path),
        ...mounts.map(({ where }) => `mount ${where}`),
      ].map((hold) => ({ command: "kernel", hold })),
    );
  }
  return holders.length > 0 ? inUseError(`${where ?? "it"} is in use`, holders, "Close these first.") : undefined;
}
