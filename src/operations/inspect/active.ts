import { hasCode, withPrefix } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { attempt } from "../../probe/files.ts";
import { isUnitName } from "../../systemd/unit/name.ts";
import { selectItems } from "../items/load.ts";
import { readItemStates } from "../items/states.ts";
import { summarize } from "./overview.ts";
import { expandTargets, findTarget } from "./target.ts";
import { listStorageUnits } from "./units.ts";

export interface ActiveState {
  readonly target: string;
  /** systemd's word, or hidden or unresponsive for a mount that cannot be used. */
  readonly state: string;
  readonly exists: boolean;
}

const WORDS: Readonly<Record<string, string>> = {
  ...{ mounted: "active", idle: "active", running: "active", dead: "failed", defunct: "failed" },
  ...{
    unmounted: "inactive",
    stopped: "inactive",
    waiting: "inactive",
    mounting: "activating",
    unmounting: "deactivating",
  },
};

/** Without names, the storage units that have failed. */
export async function activeStates(
  context: Context,
  names: readonly string[],
  config: string | undefined,
): Promise<ActiveState[]> {
  const units = await listStorageUnits(context);
  if (names.length === 0)
    return units.flatMap(({ name, active }) =>
      active === "failed" ? { target: name, state: active, exists: true } : [],
    );
  const states = (await expandTargets(context, names, config)).map(async (target) => {
    const found = await statesOf(context, target, config).catch((error: unknown) => {
      if (!hasCode(error, "not-found")) throw withPrefix(`cannot find ${target}`, error);
    });
    return (found ?? ["inactive"]).map((state) => ({
      target,
      state: WORDS[state] ?? state,
      exists: found !== undefined,
    }));
  });
  return (await Promise.all(states)).flat();
}

async function statesOf(context: Context, name: string, config: string | undefined): Promise<string[]> {
  const [graph, [item] = []] =
    (context.local && /^\w[\w-]*$/.test(name) && attempt(() => selectItems(context, config, [name]))) || [];
  if (graph && item?.layer)
    return [(await readItemStates(context, graph, graph.closure([item], "dependencies"))).get(item)?.state ?? ""];
  const { mountPoints, devices, units } = await findTarget(context, name, config);
  if (mountPoints.length === 0 && (devices.length > 0 || units.length === 0)) return ["inactive"];
  if (mountPoints.length === 0 || isUnitName(name))
    return (await context.manager.listUnitsByNames(isUnitName(name) ? [name] : units)).map(({ active }) => active);
  return Promise.all(
    mountPoints.map(async (where) => (await summarize(context, where, readMounts(context))).summary.state),
  );
}
