import { StcError } from "../../base/error.ts";
import type { Trouble } from "../../base/trouble.ts";
import { isCritical } from "../../base/trouble.ts";
import type { Context } from "../../jobs/context.ts";
import { forCleanUp } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { StartOptions } from "../../layers/item.ts";
import { brokenAmong, troublesOfMount } from "../../mounts/health.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import type { Target } from "../../mounts/target.ts";
import { Dependents } from "../../mounts/unmounting/dependents.ts";
import { putBack } from "../../mounts/unmounting/put-back.ts";
import { planReplacement, takeDownAll } from "../../mounts/unmounting/take-down.ts";
import { devicesAbove } from "../../probe/related-devices.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { defunctLayers } from "../../stack/health.ts";
import { unitsAt } from "../../systemd/unit/name.ts";
import { mount } from "./mount.ts";
import { checkOf, runCheck } from "./repair.ts";
import { closeDeadLayers, planReturn } from "./returned-disk.ts";
import { recheckUnreadyMembers } from "./unready-members.ts";

/**
 * Unmounts a target with the mounts that depend on it, and makes them all again: a sound one as it was, and a broken one
 * as it was asked for. Nothing is touched unless each can be made again. As with systemctl restart, a place that has a
 * unit and is not mounted is mounted.
 */
export async function restartMounts(
  context: Context,
  { mountPoints, directory }: Target,
  options: StartOptions = {},
): Promise<Outcome[]> {
  const before = readMounts(context);
  const { table } = before;
  for (const where of directory === undefined ? mountPoints : [directory])
    await recheckUnreadyMembers(context, where, before);
  const mounted = mountPoints.filter((where) => table.has(where));
  if (mounted.length === 0) {
    if (directory === undefined || !before.configuredAt(directory))
      throw new StcError("not-found", "it is not mounted");
    return [await mount(context, { what: directory, options: [] })].flat();
  }
  const dependents = new Dependents(context, before);
  const sharers = sharersOf([...(await brokenAmong(context, mounted, before)).keys()], before);
  const places = await dependents.inMountOrder(new Set(await dependents.closure([...mounted, ...sharers])));
  const broken = await brokenAmong(context, places, before);
  for (const [where, code] of broken) refuseIncurable(where, code);

  const plan = await planReplacement(context, places, { broken }).catch(async (error: unknown) => {
    // A disk that is still away is named first, so that nobody closes programs for a restart that cannot work.
    const pulled = places.find((where) => broken.get(where) === "disk-gone");
    if (pulled !== undefined) await planReturn(context, pulled, before, options);
    throw error;
  });
  const lost = places.filter((where) => !plan.ways.some((way) => way.where === where));
  const returns = await Promise.all(lost.map((where) => planReturn(context, where, before, options)));
  const checks = places.flatMap((where) => (broken.has(where) && !lost.includes(where) ? checkOf(where, before) : []));
  // A loop device tells its image only while it is attached.
  const outcomes = places.map((where): Outcome => {
    const { what, type } = before.at(where).at(-1) ?? {};
    return {
      what,
      where,
      type,
      units: unitsAt(where).slice(0, table.isArmed(where) ? 2 : 1),
      state: "restarted",
      changed: true,
    };
  });

  const { ways } = await takeDownAll(context, plan);
  if (context.dryRun) return outcomes;
  // From here on an interrupt would leave the places empty, so the work is finished first.
  const steady = forCleanUp(context);
  await closeDeadLayers(steady, returns);
  for (const where of places) {
    const check = checks.find((one) => one.where === where);
    if (check && checks.find(({ what }) => what === check.what) === check) await runCheck(steady, check);
    const way = ways.find((one) => one.where === where);
    await (way ? putBack(steady, way) : returns[lost.indexOf(where)]?.mount(steady));
  }
  await confirmMended(context, [...broken.keys()]);
  const after = readMounts(context);
  return outcomes.map((one) => ({ ...one, what: after.at(one.where ?? "").at(-1)?.what ?? one.what }));
}

/** A file system stays broken as long as any mount has it, and a dead layer as long as any file system is on it. */
function sharersOf(broken: readonly string[], systemMounts: SystemMounts): string[] {
  return broken
    .flatMap((where) => systemMounts.at(where))
    .flatMap(({ entry, devices }) => [
      ...(entry ? systemMounts.table.sharingSuperblock(entry) : []),
      ...systemMounts.ofDevices(devicesAbove(devices.flatMap(defunctLayers))).filter((other) => other.entry),
    ])
    .map(({ where }) => where);
}

function refuseIncurable(where: string, code: Trouble["code"]): void {
  if (code === "unresponsive")
    throw new StcError("unresponsive", `${where} gets no answer from its server, and stays as it is`, {
      remedy: "Wait for its server, or unmount it with stc-umount --force or --lazy.",
    });
  if (code === "full")
    throw new StcError("conflict", `${where} has no room left below it, which a restart would not change`, {
      remedy: "See stc check.",
    });
}

async function confirmMended(context: Context, places: readonly string[]): Promise<void> {
  const systemMounts = readMounts(context);
  for (const record of places.flatMap((where) => systemMounts.at(where))) {
    const trouble = (await troublesOfMount(context, record, systemMounts)).find(isCritical);
    if (trouble) throw new StcError("failed", `it is mounted again, but ${record.where} ${trouble.cause}`);
  }
}
