import { StcError } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { unitsAt } from "../../systemd/unit/name.ts";
import { realMountPoints } from "./overview.ts";
import { unitsOf } from "./target.ts";
import { listStorageUnits, readUnit, readUnitGraph, type UnitFacts } from "./units.ts";

/** The storage units that have started, the slowest first. */
export async function slowestUnits(context: Context): Promise<UnitFacts[]> {
  const units = await Promise.all((await listStorageUnits(context)).map(({ name }) => readUnit(context, name)));
  return units
    .flatMap((unit) => (unit && duration(unit) > 0 ? unit : []))
    .sort((one, other) => duration(other) - duration(one));
}

/** The units that one mount waited for, in the order of their start; and when the manager itself started. */
export async function chainOf(
  context: Context,
  names: readonly string[],
  config: string | undefined,
): Promise<{ units: UnitFacts[]; managerStart: number }> {
  const { roots, graph } = await graphOf(context, names, config);
  const started = roots.flatMap((unit) => graph.get(unit) ?? []).filter(({ activated }) => activated > 0);
  const [top] = started.sort(
    (one, other) =>
      Number(one.stage === "automount") - Number(other.stage === "automount") || other.activated - one.activated,
  );
  if (!top) throw new StcError("not-found", `systemd has not seen ${names[0] ?? "any mount"} start`);
  return { units: criticalChain(graph, top).reverse(), managerStart: await context.manager.startTime() };
}

/** Without targets, every mount of a real file system. */
export async function graphOf(
  context: Context,
  names: readonly string[],
  config: string | undefined,
): Promise<{ roots: string[]; graph: Map<string, UnitFacts> }> {
  const all = async (): Promise<string[]> =>
    (await realMountPoints(context, readMounts(context))).flatMap((where) => unitsAt(where).reverse());
  const roots = names.length > 0 ? await unitsOf(context, names, config) : await all();
  return { roots, graph: await readUnitGraph(context, roots) };
}

/** As systemd-analyze blame has it. */
export function duration({ activating, activated }: UnitFacts): number {
  return activating > 0 && activated > activating ? activated - activating : 0;
}

/** From a unit down, always to the dependency that was ready last. */
function criticalChain(graph: ReadonlyMap<string, UnitFacts>, top: UnitFacts): UnitFacts[] {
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
