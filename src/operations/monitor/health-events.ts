import { setTimeout as sleep } from "node:timers/promises";
import { toStcError } from "../../base/error.ts";
import { ancestorsOf } from "../../base/paths.ts";
import { isCritical } from "../../base/trouble.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { pathUnitName } from "../../systemd/unit/name.ts";
import { INFINITY } from "../../systemd/unit/time-span.ts";
import { readExpectations } from "../inspect/expected.ts";
import { realMountPoints } from "../inspect/overview.ts";
import type { Condition } from "../inspect/summary.ts";
import { conditionAt } from "../inspect/summary.ts";
import type { StorageEvent } from "../results.ts";
import type { Emit } from "./mount-events.ts";

/** The kernel announces few of these changes, and a server none, so they are looked for. */
const PAUSE_MILLISECONDS = 5000;

/** Reports each mount of this machine that breaks or recovers from now on, until the call is aborted. */
export async function watchHealth(context: Context, emit: Emit): Promise<void> {
  /** For each place that has a trouble, the event that it last had. */
  const known = new Map<string, StorageEvent["event"]>();
  for (let isFirst = true; !context.signal.aborted; isFirst = false) {
    // While the manager is away, as during a re-execution, the next round tries again.
    const conditions = await readConditions(context).catch((error: unknown) => void toStcError(error));
    for (const [where, { state, troubles, record }] of conditions ?? []) {
      const trouble = troubles.find(({ severity }) => severity !== "unknown");
      const event = !trouble ? "recovered" : isCritical(trouble) ? "broken" : "degraded";
      // The manager's own signals have told of a mount that has failed.
      if (state === "failed" || event === (known.get(where) ?? "recovered")) continue;
      known.set(where, event);
      if (!isFirst)
        emit({ event, what: record?.what ?? null, where, label: null, ...(trouble && { cause: trouble.cause }) });
    }
    await sleep(PAUSE_MILLISECONDS, undefined, { signal: context.signal }).catch(() => {});
  }
}

async function readConditions(context: Context): Promise<(readonly [string, Condition])[]> {
  const systemMounts = readMounts(context);
  const expected = await readExpectations(context, systemMounts);
  const places = (await realMountPoints(context, systemMounts)).filter((where) => systemMounts.table.has(where));
  return Promise.all(
    places.map(async (where) => {
      const isPassive = await mayGoIdle(context, where, systemMounts);
      return [where, await conditionAt(context, where, systemMounts, expected, { isPassive })] as const;
    }),
  );
}

/** Each access would start the idle time of an automount at or above the place anew. */
async function mayGoIdle({ manager }: Context, where: string, { table }: SystemMounts): Promise<boolean> {
  const armed = [where, ...ancestorsOf(where)].filter((path) => table.isArmed(path) && table.isMounted(path));
  const timeouts = await Promise.all(
    armed.map((path) => manager.property<bigint>(pathUnitName(path, "automount"), "Automount", "TimeoutIdleUSec")),
  );
  return timeouts.some((timeout) => timeout !== 0n && timeout !== INFINITY);
}
