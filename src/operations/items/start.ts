import type { ItemGraph } from "../../config/item-graph.ts";
import type { FilesystemItem, Item } from "../../config/items.ts";
import { inContext, StcError } from "../../error.ts";
import { itemUnit } from "../../plan/hold.ts";
import { isAbsent, probeSource, type Source } from "../../probe/source.ts";
import { pathUnitName } from "../../unit/name.ts";
import { startCrypttabUnit } from "../layers/crypttab-unit.ts";
import { type Footing, layersUnder } from "../layers/footing.ts";
import { openLuks } from "../layers/luks.ts";
import { openVolume } from "../layers/lvm.ts";
import { openRaid } from "../layers/raid.ts";
import { Scaffold } from "../layers/scaffold.ts";
import type { Outcome } from "../outcome.ts";
import type { Session } from "../session.ts";
import { submit } from "../submit.ts";
import { itemOutcome } from "./outcome.ts";
import { type Survey, surveyItems } from "./survey.ts";

export interface StartOptions {
  readonly degraded?: boolean | undefined;
  readonly keyFile?: string | undefined;
}

interface Started {
  readonly outcome: Outcome;
  /** The units that the items above must depend on. */
  readonly requires: readonly string[];
}

/** Starts items after their dependencies, and branches together. After a failure, all that it started is undone. */
export async function startItems(
  session: Session,
  graph: ItemGraph,
  named: readonly Item[],
  options: StartOptions,
): Promise<Outcome[]> {
  const closure = graph.closure(named, "dependencies");
  const survey = await surveyItems(session, graph, closure);
  // What lies below a running item is not ours to touch: an idle automount keeps its layers closed.
  const needed = new Set(named);
  for (const item of needed) if (!survey.get(item)?.up) for (const lower of graph.dependencies(item)) needed.add(lower);
  const items = closure.filter((item) => needed.has(item));
  refuseUnready(graph, items, survey, options);

  return Scaffold.around(session, async (scaffold) => {
    const starts = new Map<Item, Promise<Started>>();
    let failure: unknown;
    for (const item of items) {
      const start = async (): Promise<Started> => {
        const below = await Promise.all(graph.dependencies(item).flatMap((lower) => starts.get(lower) ?? []));
        if (failure) throw failure;
        return startItem(
          scaffold,
          item,
          [...new Set(below.flatMap(({ requires }) => requires))],
          survey,
          options,
        ).catch((error) => {
          failure ??= inContext(`cannot start ${item.id}`, error);
          throw failure;
        });
      };
      starts.set(item, start());
    }
    const results = await Promise.allSettled(starts.values());
    const outcomes = results.flatMap((result) => (result.status === "fulfilled" ? result.value.outcome : []));
    const rejected = results.find((result) => result.status === "rejected");
    if (rejected) throw failure ?? rejected.reason;
    for (const item of named.filter(({ type }) => type !== "Filesystem")) {
      const { requires = [] } = (await starts.get(item)) ?? {};
      if (requires.length > 0 && !session.dryRun) await submit(scaffold.session, [itemUnit(item.id, requires)]);
    }
    return outcomes;
  });
}

function refuseUnready(graph: ItemGraph, items: readonly Item[], survey: Survey, { degraded }: StartOptions): void {
  for (const item of items) {
    const { state, lower = [], note, obstacle } = survey.get(item) ?? {};
    if (obstacle) throw new StcError(`cannot start ${item.id}: ${obstacle}`);
    if (state === "defunct") {
      throw new StcError(`cannot start ${item.id}: it is defunct, since a device or a daemon below it went away`, {
        remedy: `Run stc stop ${item.id} first.`,
      });
    }
    const isCause =
      state === "waiting" && graph.dependencies(item).every((other) => survey.get(other)?.state !== "waiting");
    const partial = lower.length > 0 && (item.type === "Raid" || item.type === "LVMVolume");
    if (!isCause || (partial && degraded) || (item.type === "Filesystem" && item.automount)) continue;
    throw new StcError(`cannot start ${item.id}: it is waiting for devices${note ? ` (${note})` : ""}`, {
      details: [`${item.file}:${item.line}`, ...lower.map(({ path }) => `here: ${path}`)],
      remedy: partial ? "Plug in the rest, or start it without them with --degraded." : undefined,
    });
  }
}

async function startItem(
  scaffold: Scaffold,
  item: Item,
  below: readonly string[],
  survey: Survey,
  options: StartOptions,
): Promise<Started> {
  const { up = false, device, note } = survey.get(item) ?? {};
  if (item.type === "Filesystem") {
    const outcome = up
      ? itemOutcome(item, note === "idle" ? "armed" : "mounted", false)
      : { ...(await mountItem(scaffold, item, below, options)), item: item.id };
    return { outcome, requires: [pathUnitName(outcome.where ?? item.where, "mount")] };
  }
  const { source, requires } =
    up && device ? await scaffold.standOn(device, below) : await openItem(scaffold, item, below, options);
  const planned = scaffold.takeUnreported(requires);
  return { outcome: { ...itemOutcome(item, "started", !up), where: source.what, units: requires, planned }, requires };
}

async function mountItem(
  scaffold: Scaffold,
  item: FilesystemItem,
  below: readonly string[],
  given: StartOptions,
): Promise<Outcome> {
  const { session } = scaffold;
  const { what, where, fsType: type, options, automount, timeoutIdle, comment: description } = item;
  if (!automount && !session.dryRun && (await isAbsent(what))) throw new StcError(`no device is ${what}`);
  return scaffold.mount({
    ...given,
    what,
    where,
    type,
    options,
    automount,
    timeoutIdle,
    description,
    stack: { requires: below },
  });
}

async function openItem(
  scaffold: Scaffold,
  item: Exclude<Item, FilesystemItem>,
  below: readonly string[],
  options: StartOptions,
): Promise<Footing> {
  const { degraded = false, keyFile } = options;
  if (item.type === "Raid") return openRaid(scaffold, item, below, degraded);
  if (item.type === "LVMVolume") return openVolume(scaffold, { group: item.group, volume: item.name, degraded }, below);

  if (item.type === "crypttab" && item.entry.error) return startCrypttabUnit(scaffold.session, item.entry);
  const what = item.type === "Luks" ? `UUID=${item.uuid}` : item.entry.device;
  let source: Source = await probeSource(what);
  if (source.kind === "absent") {
    if (!scaffold.session.dryRun) throw new StcError(`no device is ${what}`);
    source = { ...source, signature: item.type === "Luks" ? { type: "crypto_LUKS", uuid: item.uuid } : undefined };
  }
  const own = source.device ? layersUnder(source.device, scaffold.session) : [];
  const footing = { source, requires: [...new Set([...below, ...own])] };
  if (item.type === "crypttab") return openLuks(scaffold, footing, { entry: item.entry, keyFile });
  if (source.signature?.type !== "crypto_LUKS")
    throw new StcError(`${source.what} has that UUID, but is no LUKS volume`);
  return openLuks(scaffold, footing, {
    mappingName: item.mappingName,
    keyFile: keyFile ?? item.keyFile,
    passphrase: item.passphrase,
  });
}
