import { isDevicePath } from "../../paths.ts";
import { isDeviceLayerName } from "../../plan/layer.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { pathsOfLayer } from "../../probe/unit-files.ts";
import { unescapeName, unescapePath } from "../../unit/name.ts";
import { layersUnder, ownLayer, unitOfDevice } from "../layers/footing.ts";
import type { Session } from "../session.ts";
import { isStorageUnit, STORAGE_PATTERNS } from "./subject.ts";

export type Relation = "Requires" | "BindsTo" | "Wants" | "Triggers" | "BuiltOn";

/** A storage unit as the manager has it. Times are in microseconds, and 0 if they never came. */
export interface UnitFacts {
  readonly unit: string;
  /** What it does, in a word: device, raid, lvm, unlock, fsck, mount... */
  readonly stage: string;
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
  [/^(stc-luks-|systemd-cryptsetup@)/, "unlock"],
  [/^(stc-verity-|systemd-veritysetup@)/, "verity"],
  [/^(stc-(lv|vg)-|lvm-activate-)/, "lvm"],
  [/^stc-raid-/, "raid"],
  [/^stc-loop-/, "loop"],
  [/^stc-wait-/, "device"],
];

/** Undefined for a unit that does not exist. */
export async function readUnit(session: Session, unit: string): Promise<UnitFacts | undefined> {
  const all = await session.manager.properties(unit, "Unit");
  if (all.LoadState === "not-found") return undefined;
  const time = (name: string): number => Number(all[name] ?? 0);
  const activating = time("InactiveExitTimestampMonotonic");
  // A start that failed ended when the unit went inactive again.
  const activated =
    ["ActiveEnterTimestampMonotonic", "InactiveEnterTimestampMonotonic"].map(time).find((end) => end >= activating) ??
    0;
  const declared = (["BindsTo", "Requires", "Wants", "Triggers"] as const).flatMap((relation) =>
    unit.endsWith(".device")
      ? []
      : (all[relation] as string[])
          .filter(isStorageUnit)
          .sort()
          .map((other) => ({ unit: other, relation })),
  );
  const needs = [
    ...declared,
    ...builtOn(session, unit).map((other) => ({ unit: other, relation: "BuiltOn" as const })),
  ];
  return {
    unit,
    stage: STAGES.find(([pattern]) => pattern.test(unit))?.[1] ?? "helper",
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
export async function readUnitGraph(session: Session, roots: readonly string[]): Promise<Map<string, UnitFacts>> {
  const graph = new Map<string, UnitFacts>();
  const asked = new Set(roots);
  for (let wave = [...asked]; wave.length > 0; ) {
    const read = (await Promise.all(wave.map((unit) => readUnit(session, unit)))).filter(
      (facts) => facts !== undefined,
    );
    for (const facts of read) graph.set(facts.unit, facts);
    const next = read.flatMap(({ needs }) => needs.map(({ unit }) => unit));
    wave = [...new Set(next)].filter((unit) => !asked.has(unit) && unit !== "-.mount" && !isMadeByLayer(session, unit));
    for (const unit of wave) asked.add(unit);
  }
  return new Map(
    [...graph].map(([unit, facts]) => [unit, { ...facts, needs: facts.needs.filter((need) => graph.has(need.unit)) }]),
  );
}

export async function listStorageUnits({ manager }: Session): Promise<{ name: string; active: string }[]> {
  return (await manager.listUnitsByPatterns(STORAGE_PATTERNS)).filter(
    ({ name, load }) => load === "loaded" && isStorageUnit(name),
  );
}

/** As systemd-analyze blame has it. */
export function duration({ activating, activated }: UnitFacts): number {
  return activating > 0 && activated > activating ? activated - activating : 0;
}

/** From a unit down, always to the dependency that was ready last. */
export function criticalChain(graph: ReadonlyMap<string, UnitFacts>, top: UnitFacts): UnitFacts[] {
  const chain = [top];
  for (const { needs, activated } of chain) {
    const [last] = needs
      .flatMap(({ unit }) => graph.get(unit) ?? [])
      .filter(
        (lower) =>
          lower.activated > 0 && lower.activated <= activated && lower.stage !== "helper" && !chain.includes(lower),
      )
      .sort((one, other) => other.activated - one.activated);
    if (last) chain.push(last);
  }
  return chain;
}

/** What the kernel builds a device or a layer from, where no dependency says so. */
function builtOn(session: Session, unit: string): string[] {
  if (unit.endsWith(".device"))
    return (deviceOf(unit)?.disk.slaves ?? []).map((device) => unitOfDevice(device, session));
  const paths = isDeviceLayerName(unit) ? pathsOfLayer(unit, session.host.scope).filter(isDevicePath) : [];
  // Those that come from a layer of ours are required already.
  return paths
    .flatMap((path) => BlockDevice.byPath(path) ?? [])
    .filter((device) => layersUnder(device, session).length === 0)
    .map((device) => unitOfDevice(device, session));
}

/** Such a device would only double its layer in a picture. */
function isMadeByLayer(session: Session, unit: string): boolean {
  const device = unit.endsWith(".device") ? deviceOf(unit) : undefined;
  return device !== undefined && ownLayer(device, session) !== undefined;
}

function deviceOf(unit: string): BlockDevice | undefined {
  return BlockDevice.byPath(unescapePath(unit.slice(0, -".device".length)));
}

function titleOf(unit: string, description: string): string {
  const [, escaped] = /^(.*)\.(?:device|mount|automount)$/.exec(unit) ?? [];
  return escaped === undefined ? description || unescapeName(unit) : unescapePath(escaped);
}
