import { rmdirSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { StcError } from "../../error.ts";
import { isLive, type UnitState } from "../../manager/manager.ts";
import { ancestorsOf } from "../../paths.ts";
import type { Plan } from "../../plan/mount.ts";
import type { Attachments } from "../../probe/attachments.ts";
import { attempt, statPath } from "../../probe/files.ts";
import type { Source } from "../../probe/source.ts";
import type { ConfiguredMount } from "../../probe/unit-files.ts";
import { unitsAt } from "../../unit/name.ts";
import type { Subject } from "../explain.ts";
import { forgetUnits } from "../forget.ts";
import { releaseLayers } from "../release.ts";
import { awaitJob, nextLook, type Session } from "../session.ts";
import { submit } from "../submit.ts";
import { bringUp } from "./bring-up.ts";
import { compareMount, compareUnit, type Difference, missingOptions, type WantedMount } from "./compare.ts";
import { confirmMount } from "./confirm.ts";
import { loadedUnit, missingSetting } from "./loaded-unit.ts";
import { occupiedError } from "./occupied.ts";

export type Claim =
  | { readonly changed: boolean; readonly automount: boolean; readonly units: readonly string[] }
  | { readonly taken: StcError };

export interface Wish extends WantedMount {
  readonly plan: Plan;
  readonly source: Source;
  /** Whether the user said yes or no to an automount, rather than taking the default. */
  readonly modeIsExplicit: boolean;
}

const MAX_ROUNDS = 40;
/** The round in which a dead unit that is still loaded is taken to be pinned, not just slow to be collected. */
const PINNED_ROUND = 6;

/**
 * Makes a plan true at its mount point, unless another source holds that. The manager's refusal of a second unit with
 * one name is the only lock between commands that run at once, so each round looks afresh.
 */
export async function claim(session: Session, wish: Wish, firstLook: Attachments): Promise<Claim> {
  const { plan, where } = wish;
  const planned = plan.units.map((unit) => unit.name);
  const names = [...new Set([...unitsAt(plan.where), ...planned])];
  const created = { changed: true, automount: plan.automount, units: planned };

  for (let round = 0; round < MAX_ROUNDS; round++) {
    const states = session.dryRun ? [] : await session.manager.listUnitsByNames(names);
    const stopping = states.find((state) => state.jobType === "stop");
    if (stopping) {
      await awaitJob(session, stopping.job);
      continue;
    }
    const live = states.slice(0, 2).some(isLive);
    const seen = round === 0 && !live ? firstLook : await nextLook(session);
    const unit = await loadedUnit(session, where, states[0], seen);
    const isInKernel = seen.table.has(where) || seen.table.hiddenBy(where) !== undefined;
    // A transient unit that has failed or ended holds nothing.
    if (isInKernel || live || (unit && unit.origin !== "transient")) {
      const difference = await (isInKernel
        ? compareMount(wish, seen, unit)
        : compareWithManager(session, wish, seen, unit, states));
      if (!difference) return join(session, wish, unit, states, seen);
      const error = occupiedError(where, difference, seen, unit);
      if (isOtherSource(difference, wish, seen)) return { taken: error };
      throw error;
    }
    if (session.dryRun) return created;

    const leftovers = states.filter((state) => state.load !== "not-found");
    if (leftovers.length > 0) await clear(session, leftovers, round);
    else if (await submitPlan(session, wish, seen)) return created;
  }
  throw new StcError(`systemd keeps old units for ${plan.where}`, { remedy: `See: systemctl status '${names[0]}'` });
}

/** Of a mount that this process cannot see, the manager shows what the kernel has, with the kernel's defaults added. */
async function compareWithManager(
  session: Session,
  wish: Wish,
  seen: Attachments,
  unit: ConfiguredMount | undefined,
  [mount]: readonly UnitState[],
): Promise<Difference | undefined> {
  if (!unit || mount?.active !== "active" || session.local) return compareUnit(wish, seen, unit);
  const shown = { type: unit.type ?? "", options: unit.options.split(",") };
  const missing = missingOptions(wish.options, shown);
  if (missing.length > 0) return { kind: "options", reason: `with other options (not ${missing.join()})` };
  return compareUnit(wish, seen, { ...unit, options: wish.options.join() });
}

/** Whether another name for the mount point would help. It would not if what is broken there is this very source. */
function isOtherSource({ kind }: Difference, { where, source }: Wish, seen: Attachments): boolean {
  if (kind === "source" || kind === "hidden") return true;
  const own = [...seen.ofDevices(source.device ? [source.device] : []), ...seen.ofName(source.what)];
  return (kind === "dead" || kind === "unresponsive") && !own.some((attachment) => attachment.where === where);
}

/** The source is there already: the wish holds if the rest agrees, once the unit is up. */
async function join(
  session: Session,
  wish: Wish,
  unit: ConfiguredMount | undefined,
  [mount, automount]: readonly UnitState[],
  seen: Attachments,
): Promise<Claim> {
  const { plan, where } = wish;
  const refuse = (reason: string): StcError => occupiedError(where, { kind: "options", reason }, seen, unit);
  const [mountName, automountName] = unitsAt(where);
  const armed = seen.table.isArmed(where) || (automount !== undefined && isLive(automount));
  const canArm = !seen.table.has(where) && automount?.load === "loaded";
  const wantsAutomount = armed || (plan.automount && canArm);
  if (wish.modeIsExplicit && wantsAutomount !== plan.automount) {
    throw refuse(`which is ${wantsAutomount ? "" : "not "}an automount`);
  }
  const result = { automount: wantsAutomount, units: wantsAutomount ? [automountName, mountName] : [mountName] };
  const main = wantsAutomount ? automount : mount;
  if (!main) return { ...result, changed: !seen.table.has(where) };

  const missing =
    (await missingSetting(session, mountName, plan.explicit.mount)) ??
    (wantsAutomount ? await missingSetting(session, automountName, plan.explicit.automount) : undefined);
  if (missing) throw refuse(`without ${missing.name}=${missing.value}`);
  return { ...result, changed: await bringUp(session, wish, main, unit, seen, subjectOf(wish)) };
}

async function submitPlan(session: Session, wish: Wish, { table }: Attachments): Promise<boolean> {
  const { what, where, type, options, units } = wish.plan;
  const isMissing = (path: string): boolean =>
    !table.leadsToMount(path) && !table.isBehindIdle(path) && !statPath(path);
  const missing = session.local ? [where, ...ancestorsOf(where)].filter(isMissing) : [];
  const unit = {
    what,
    where,
    type,
    options: options.join(),
    origin: "transient",
    file: "",
    fragment: "",
    requires: [],
  } as const;
  const since = Date.now();
  try {
    return await submit(session, units, subjectOf(wish), () => confirmMount(session, wish, unit, since));
  } catch (error) {
    // systemd made these for us, and leaves them.
    for (const path of missing) attempt(() => rmdirSync(path));
    throw error;
  }
}

/** Frees the names of units that have failed or ended. */
async function clear(session: Session, leftovers: readonly UnitState[], round: number): Promise<void> {
  const { manager } = session;
  const masked = leftovers.find((state) => state.load === "masked");
  if (masked) throw new StcError(`${masked.name} is masked`, { remedy: `Run: systemctl unmask '${masked.name}'` });
  await Promise.all(
    leftovers.filter((state) => state.active === "failed").map(({ name }) => manager.resetFailedUnit(name)),
  );
  await releaseLayers(
    session,
    leftovers.map((state) => state.name),
  );
  if (round === PINNED_ROUND) await unpin(session, leftovers);
  else if (round > 0) await sleep(20 * round);
}

async function unpin(session: Session, leftovers: readonly UnitState[]): Promise<void> {
  const [permanent] = await forgetUnits(
    session,
    leftovers.map(({ name }) => name),
  );
  if (permanent) throw new StcError(`the mount point is held by the unit file ${permanent}`);
}

function subjectOf({ plan, source }: Wish): Subject {
  return { what: plan.what, type: plan.type, foundType: source.signature?.type, deviceName: source.device?.name };
}
