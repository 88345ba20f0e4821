import { hasCode, withPrefix } from "../../base/error.ts";
import { isCritical } from "../../base/trouble.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { attempt } from "../../probe/files.ts";
import { isUnitName, unitsAt } from "../../systemd/unit/name.ts";
import { selectItems } from "../items/load.ts";
import { readItemStates } from "../items/states.ts";
import { check } from "./check.ts";
import { readExpectations } from "./expected.ts";
import type { Condition } from "./summary.ts";
import { conditionAt } from "./summary.ts";
import { expandTargets, findTarget } from "./target.ts";
import { listStorageUnits } from "./units.ts";

export interface ActiveState {
  readonly target: string;
  /** systemd's word, or hidden or unresponsive for a mount that cannot be used. */
  readonly state: string;
  readonly exists: boolean;
  /** Whether it has failed, does not work or is missing, so that stc check gives 2 for it. */
  readonly failed: boolean;
}

const WORDS: Readonly<Record<string, string>> = {
  ...{
    mounted: "active",
    idle: "active",
    running: "active",
    dead: "failed",
    broken: "failed",
    missing: "failed",
    defunct: "failed",
  },
  ...{
    unmounted: "inactive",
    stopped: "inactive",
    waiting: "inactive",
    mounting: "activating",
    unmounting: "deactivating",
  },
};

/** Without names: the storage units that have failed, and the other places that do not work. */
export async function activeStates(
  context: Context,
  names: readonly string[],
  config: string | undefined,
): Promise<ActiveState[]> {
  const units = await listStorageUnits(context);
  if (names.length === 0) {
    const failed = units.flatMap(({ name, active }) => (active === "failed" ? name : []));
    const { troubles } = await check(context, [], config);
    const places = troubles.filter(
      (trouble) => isCritical(trouble) && !unitsAt(trouble.where).some((unit) => failed.includes(unit)),
    );
    return [...failed, ...places.map(({ where }) => where)].map((target) => ({
      target,
      state: "failed",
      exists: true,
      failed: true,
    }));
  }
  const states = (await expandTargets(context, names, config)).map(async (target) => {
    const found = await statesOf(context, target, config).catch((error: unknown) => {
      if (!hasCode(error, "not-found")) throw withPrefix(`cannot find ${target}`, error);
    });
    return (found ?? [plain("inactive")]).map(({ state, troubles }) => {
      const isBroken = troubles.some(isCritical);
      const word = isBroken && state === "waiting" ? "activating" : (WORDS[state] ?? state);
      return { target, state: word, exists: found !== undefined, failed: isBroken || word === "failed" };
    });
  });
  return (await Promise.all(states)).flat();
}

type State = Pick<Condition, "state" | "troubles">;

function plain(state: string): State {
  return { state, troubles: [] };
}

async function statesOf(context: Context, name: string, config: string | undefined): Promise<State[]> {
  const [graph, [item] = []] =
    (context.local && /^\w[\w-]*$/.test(name) && attempt(() => selectItems(context, config, [name]))) || [];
  if (graph && item?.layer)
    return [
      plain((await readItemStates(context, graph, graph.closure([item], "dependencies"))).get(item)?.state ?? ""),
    ];
  const { mountPoints, devices, units } = await findTarget(context, name, config);
  if (mountPoints.length === 0 && (devices.length > 0 || units.length === 0)) return [plain("inactive")];
  if (mountPoints.length === 0 || isUnitName(name))
    return (await context.manager.listUnitsByNames(isUnitName(name) ? [name] : units)).map(({ active }) =>
      plain(active),
    );
  const systemMounts = readMounts(context);
  const expected = await readExpectations(context, systemMounts);
  return Promise.all(mountPoints.map((where) => conditionAt(context, where, systemMounts, expected)));
}
