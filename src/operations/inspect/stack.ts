import { isLive } from "../../manager/manager.ts";
import { isDevicePath } from "../../paths.ts";
import { isDeviceLayerName } from "../../plan/layer.ts";
import { cryptsetupUnitName } from "../../plan/luks.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { isDefunct, isRunningArray, mappingOf } from "../../probe/mapping.ts";
import { pathsOfLayer } from "../../probe/unit-files.ts";
import { isUnitName, pathUnitName } from "../../unit/name.ts";
import { ownLayer } from "../layers/footing.ts";
import type { Session } from "../session.ts";
import { readUnit, type UnitFacts } from "./units.ts";

/** One layer of a stack, with those that it rests on. */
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

const KINDS: Readonly<Record<string, string>> = { lv: "lvm", other: "mapping" };

export function isoTime(microseconds: number | undefined): string | undefined {
  return microseconds ? new Date(microseconds / 1000).toISOString() : undefined;
}

/** A device that is there, as the kernel has built it. */
export async function deviceNode(session: Session, device: BlockDevice): Promise<StackNode> {
  const mapping = device.isPartition ? undefined : mappingOf(device);
  const theirs = mapping?.kind === "luks" ? [cryptsetupUnitName(mapping.identity)].filter(isUnitName) : [];
  const [running] = (await session.manager.listUnitsByNames(theirs)).filter(isLive);
  const unit = (mapping && ownLayer(device, session)) ?? running?.name ?? pathUnitName(device.node, "device");
  const facts = await readUnit(session, unit);
  const lower = device.isPartition ? [device.disk] : device.slaves;
  const below = await Promise.all(lower.map((one) => deviceNode(session, one)));
  if (mapping?.kind === "loop") below.push(await pathNode(session, mapping.identity));
  const kind = mapping
    ? device.attribute("md/level") || (KINDS[mapping.kind] ?? mapping.kind)
    : device.isPartition
      ? "partition"
      : "disk";
  return {
    name: device.path,
    kind,
    state: stateOf(device, mapping !== undefined),
    since: isoTime(facts?.since),
    size: device.size,
    unit,
    below,
  };
}

/** What lies below a mount whose device is not there: the layers that its units would open, or else just its source. */
export async function plannedNodes(
  session: Session,
  mount: UnitFacts | undefined,
  what: string | undefined,
): Promise<StackNode[]> {
  const layers = await layerNodes(session, mount);
  return layers.length > 0 || !what?.startsWith("/") ? layers : [await pathNode(session, what)];
}

export async function unitNode(session: Session, facts: UnitFacts): Promise<StackNode> {
  const lower = await layerNodes(session, facts);
  const paths = lower.length > 0 ? [] : pathsOfLayer(facts.unit, session.host.scope);
  const below = [...lower, ...(await Promise.all(paths.map((path) => pathNode(session, path))))];
  const state = facts.active === "inactive" && facts.stage === "unlock" ? "locked" : facts.active;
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

async function layerNodes(session: Session, upper: UnitFacts | undefined): Promise<StackNode[]> {
  const units = (upper?.needs ?? []).filter(({ unit, relation }) => relation === "Requires" && isDeviceLayerName(unit));
  const read = await Promise.all(units.map(({ unit }) => readUnit(session, unit)));
  return Promise.all(read.flatMap((facts) => (facts ? unitNode(session, facts) : [])));
}

/** A file is not looked at, since it may lie on an automount. */
async function pathNode(session: Session, path: string): Promise<StackNode> {
  const device = isDevicePath(path) ? BlockDevice.byPath(path) : undefined;
  if (device) return deviceNode(session, device);
  const [kind, state] = isDevicePath(path) ? ["device", "absent"] : ["file", ""];
  return { name: path, kind, state, since: undefined, size: undefined, unit: undefined, below: [] };
}

function stateOf(device: BlockDevice, isMapping: boolean): string {
  if (isDefunct(device)) return "defunct";
  if (device.attribute("md/array_state") !== undefined && !isRunningArray(device)) return "unassembled";
  return Number(device.attribute("md/degraded")) > 0 ? "degraded" : isMapping ? "active" : "plugged";
}
