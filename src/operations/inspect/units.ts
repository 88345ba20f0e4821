import { isDevicePath } from "../../base/paths.ts";
import type { Context } from "../../jobs/context.ts";
import { layerOfUnit } from "../../jobs/layer-info.ts";
import { LAYERS } from "../../layers/list.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { pathsOfLayer } from "../../probe/unit-files.ts";
import { layersUnder, ownLayer, unitOfDevice } from "../../stack/devices.ts";
import { unescapeName, unescapePath } from "../../systemd/unit/name.ts";
import { isDeviceLayerName, isSupportName } from "../../systemd/unit/own-names.ts";

export type Relation = "Requires" | "BindsTo" | "Wants" | "Triggers" | "BuiltOn";

/** A storage unit as the manager has it. Times are in microseconds, and 0 if they never came. */
export interface UnitFacts {
  readonly unit: string;
  /** What it does, in a word: device, raid, lvm, unlock, fsck, mount... */
  readonly stage: string;
  /** That of its layer in pictures. */
  readonly colour: string | undefined;
  /** What it is about, for people. */
  readonly title: string;
  readonly active: string;
  readonly sub: string;
  /** Its last change of state, since the epoch. */
  readonly since: number;
  /** Its last start and the end of that, since boot. */
  readonly activating: number;
  readonly activated: number;
  readonly files: readonly string[];
  readonly needs: readonly { readonly unit: string; readonly relation: Relation }[];
}

const STAGES: readonly (readonly [RegExp, string])[] = [
  [/\.device$/, "device"],
  [/\.automount$/, "automount"],
  [/\.mount$/, "mount"],
  [/^(stc|systemd)-fsck/, "fsck"],
  [/^stc-wait-/, "device"],
];

const STORAGE_PREFIXES = ["systemd-fsck", ...LAYERS.flatMap(({ otherUnits = [] }) => otherUnits)];
const STORAGE_PATTERNS = ["*.mount", "*.automount", "stc-*.service", ...STORAGE_PREFIXES.map((prefix) => `${prefix}*`)];

export function isStorageUnit(name: string): boolean {
  const isService = name.endsWith(".service") && STORAGE_PREFIXES.some((prefix) => name.startsWith(prefix));
  return /\.(mount|automount|device)$/.test(name) || isService || isSupportName(name);
}

/** Undefined for a unit that does not exist. */
export async function readUnit(context: Context, unit: string): Promise<UnitFacts | undefined> {
  const all = await context.manager.properties(unit, "Unit");
  if (all.LoadState === "not-found") return undefined;
  const time = (name: string): number => Number(all[name] ?? 0);
  const activating = time("InactiveExitTimestampMonotonic");
  // A start that failed ended when the unit went inactive again.
  const activated =
    ["ActiveEnterTimestampMonotonic", "InactiveEnterTimestampMonotonic"].map(time).find((end) => end >= activating) ??
    0;
  const declared = (["BindsTo", "Requires", "Wants", "Triggers"] as const).flatMap((relation) =>
    (all[relation] as string[])
      // A device needs only the service that makes it, as a line of crypttab has one. It merely wants the mounts on it.
      .filter((other) => (unit.endsWith(".device") ? relation === "Requires" && other.endsWith(".service") : true))
      .filter(isStorageUnit)
      .sort()
      .map((other) => ({ unit: other, relation })),
  );
  const needs = [
    ...declared,
    ...builtOn(context, unit).map((other) => ({ unit: other, relation: "BuiltOn" as const })),
  ];
  const [layerStage, colour] = layerOfUnit(LAYERS, unit)?.stage ?? [];
  return {
    unit,
    stage: layerStage ?? STAGES.find(([pattern]) => pattern.test(unit))?.[1] ?? "helper",
    colour,
    title: titleOf(unit, String(all.Description)),
    active: String(all.ActiveState),
    sub: String(all.SubState),
    since: time("StateChangeTimestamp"),
    ...{ activating, activated },
    files: [String(all.FragmentPath), ...(all.DropInPaths as string[])].filter(Boolean),
    needs: needs.filter((need, index) => needs.findIndex((other) => other.unit === need.unit) === index),
  };
}

/** These units and the storage units that they need, each after its first user. The root file system is left out. */
export async function readUnitGraph(context: Context, roots: readonly string[]): Promise<Map<string, UnitFacts>> {
  const graph = new Map<string, UnitFacts>();
  const asked = new Set(roots);
  for (let step = [...asked]; step.length > 0; ) {
    const read = (await Promise.all(step.map((unit) => readUnit(context, unit)))).filter(
      (facts) => facts !== undefined,
    );
    for (const facts of read) graph.set(facts.unit, facts);
    const next = read.flatMap(({ needs }) => needs.map(({ unit }) => unit));
    step = [...new Set(next)].filter((unit) => !asked.has(unit) && unit !== "-.mount" && !isMadeByLayer(context, unit));
    for (const unit of step) asked.add(unit);
  }
  return new Map(
    [...graph].map(([unit, facts]) => [unit, { ...facts, needs: facts.needs.filter((need) => graph.has(need.unit)) }]),
  );
}

export async function listStorageUnits({ manager }: Context): Promise<{ name: string; active: string }[]> {
  return (await manager.listUnitsByPatterns(STORAGE_PATTERNS)).filter(
    ({ name, load }) => load === "loaded" && isStorageUnit(name),
  );
}

/** What the kernel builds a device or a layer from, where no dependency says so. */
function builtOn(context: Context, unit: string): string[] {
  if (!context.local) return [];
  if (unit.endsWith(".device"))
    return (deviceOf(unit)?.disk.slaves ?? []).map((device) => unitOfDevice(device, context));
  const paths = isDeviceLayerName(unit) ? pathsOfLayer(unit, context.host.scope).filter(isDevicePath) : [];
  // Those that come from a layer of ours are required already.
  return paths
    .flatMap((path) => BlockDevice.byPath(path) ?? [])
    .filter((device) => layersUnder(device, context).length === 0)
    .map((device) => unitOfDevice(device, context));
}

/** Such a device would only double its layer in a picture. */
function isMadeByLayer(context: Context, unit: string): boolean {
  const device = context.local && unit.endsWith(".device") ? deviceOf(unit) : undefined;
  return device !== undefined && ownLayer(device, context) !== undefined;
}

function deviceOf(unit: string): BlockDevice | undefined {
  return BlockDevice.byPath(unescapePath(unit.slice(0, -".device".length)));
}

function titleOf(unit: string, description: string): string {
  const [, escaped] = /^(.*)\.(?:device|mount|automount)$/.exec(unit) ?? [];
  return escaped === undefined ? description || unescapeName(unit) : unescapePath(escaped);
}
