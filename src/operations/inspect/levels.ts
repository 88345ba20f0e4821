import { isDevicePath } from "../../base/paths.ts";
import type { Context } from "../../jobs/context.ts";
import { layerOfUnit } from "../../jobs/layer-info.ts";
import { LAYERS } from "../../layers/list.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { pathsOfLayer } from "../../probe/unit-files.ts";
import { describeDevice, identifyDevice, ownLayer } from "../../stack/devices.ts";
import { isDefunct } from "../../stack/health.ts";
import { isLive } from "../../systemd/bus/manager.ts";
import { pathUnitName, unescapePath } from "../../systemd/unit/name.ts";
import { isDeviceLayerName } from "../../systemd/unit/own-names.ts";
import { readUnit, type UnitFacts } from "./units.ts";

/** One layer of a stack, with those that it is built on. */
export interface StackNode {
  readonly name: string;
  readonly kind: string;
  readonly state: string;
  /** An ISO time. */
  readonly since: string | undefined;
  readonly size: number | undefined;
  readonly unit: string | undefined;
  readonly below: readonly StackNode[];
}

export function isoTime(microseconds: number | undefined): string | undefined {
  return microseconds ? new Date(microseconds / 1000).toISOString() : undefined;
}

/** A device that is there, as the kernel has built it. */
export async function deviceNode(context: Context, device: BlockDevice): Promise<StackNode> {
  const description = describeDevice(device);
  const theirs = description?.otherUnit === undefined ? [] : [description.otherUnit];
  const [running] = (await context.manager.listUnitsByNames(theirs)).filter(isLive);
  const unit = (description && ownLayer(device, context)) ?? running?.name ?? pathUnitName(device.node, "device");
  const facts = await readUnit(context, unit);
  const lower = device.isPartition ? [device.disk] : device.slaves;
  const below = await Promise.all(lower.map((one) => deviceNode(context, one)));
  if (description?.file) below.push(await pathNode(context, description.file));
  const kind = description?.kind ?? (device.isPartition ? "partition" : "disk");
  const found = identifyDevice(device);
  const usage = await found?.kind.usage?.(device, found.identity);
  const state = isDefunct(device) ? "defunct" : description ? (description.state ?? "active") : "plugged";
  return {
    name: device.path,
    kind,
    state: usage ? `${state}, ${usage}` : state,
    since: isoTime(facts?.since),
    size: device.size,
    unit,
    below,
  };
}

/** What lies below a mount whose device is not there: the layers that its units would open, or else just its source. */
export async function plannedNodes(
  context: Context,
  mount: UnitFacts | undefined,
  what: string | undefined,
): Promise<StackNode[]> {
  const layers = await layerNodes(context, mount);
  return layers.length > 0 || !what?.startsWith("/") ? layers : [await pathNode(context, what)];
}

export async function unitNode(context: Context, facts: UnitFacts): Promise<StackNode> {
  const lower = await layerNodes(context, facts);
  const bound = facts.needs.flatMap(({ unit }) =>
    unit.endsWith(".device") ? unescapePath(unit.slice(0, -".device".length)) : [],
  );
  const paths =
    lower.length > 0 ? [] : isDeviceLayerName(facts.unit) ? pathsOfLayer(facts.unit, context.host.scope) : bound;
  const below = [...lower, ...(await Promise.all(paths.map((path) => pathNode(context, path))))];
  const state = (facts.active === "inactive" && lockedState(facts.unit)) || facts.active;
  return {
    name: facts.title,
    kind: facts.stage,
    state,
    since: isoTime(facts.since),
    size: undefined,
    unit: facts.unit,
    below,
  };
}

async function layerNodes(context: Context, upper: UnitFacts | undefined): Promise<StackNode[]> {
  const needed = (upper?.needs ?? []).filter(({ relation }) => relation === "Requires" || relation === "BindsTo");
  const isLayer = (unit: string): boolean => isDeviceLayerName(unit) || layerOfUnit(LAYERS, unit) !== undefined;
  const read = await Promise.all(
    needed.filter(({ unit }) => isLayer(unit) || unit.endsWith(".device")).map(({ unit }) => readUnit(context, unit)),
  );
  // A line of fstab names the device of a volume, and that requires the unit from crypttab.
  const nodes = read.flatMap((facts) =>
    !facts ? [] : isLayer(facts.unit) ? unitNode(context, facts) : layerNodes(context, facts),
  );
  const all = (await Promise.all(nodes)).flat();
  return all.filter((node, index) => all.findIndex(({ unit }) => unit === node.unit) === index);
}

/** A file is not looked at, since it may lie on an automount. */
async function pathNode(context: Context, path: string): Promise<StackNode> {
  const device = isDevicePath(path) ? BlockDevice.byPath(path) : undefined;
  if (device) return deviceNode(context, device);
  const [kind, state] = isDevicePath(path) ? ["device", "absent"] : ["file", ""];
  return { name: path, kind, state, since: undefined, size: undefined, unit: undefined, below: [] };
}

/** For an encrypted volume, "locked" says more than "inactive". */
function lockedState(unit: string): string | undefined {
  return Object.values(layerOfUnit(LAYERS, unit)?.signatures ?? {}).find(({ encrypted }) => encrypted)?.states?.[0];
}
