import { rmdirSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { StcError } from "../../error.ts";
import { isLive, type UnitState } from "../../manager/manager.ts";
import { ancestorsOf } from "../../paths.ts";
import type { Plan } from "../../plan/mount.ts";
import type { Attachments } from "../../probe/attachments.ts";
import { attempt, statPath } from "../../probe/files.ts";
import type { Source } from "../../probe/source.ts";
import { unitsAt } from "../../unit/name.ts";
import type { Subject } from "../explain.ts";
import { releaseLayers } from "../release.ts";
import { awaitJob, look, type Session } from "../session.ts";
import { runOnManager, startExisting, submit } from "../submit.ts";
import { findOccupant, hasOptions, hasSource, missingSetting, type Occupant, occupiedError } from "./occupant.ts";

export type Claim =
  | { readonly changed: boolean; readonly automount: boolean; readonly units: readonly string[] }
  | { readonly takenBy: Occupant };

export interface Wish {
  readonly plan: Plan;
  readonly source: Source;
  /** Whether the user said yes or no to an automount, rather than taking the default. */
  readonly modeIsExplicit: boolean;
  /** Whether a live mount of the source will do whatever its options, as with `mount -a`. */
  readonly anyOptions: boolean;
}

const MAX_ROUNDS = 40;
/** The round in which a dead unit that is still loaded is taken to be pinned, not just slow to be collected. */
const PINNED_ROUND = 6;

/**
 * Makes a plan true at its mount point, unless another source holds that. The manager's refusal of a second unit with
 * one name is the only lock between commands that run at once, so each round looks afresh.
 */
export async function claim(session: Session, wish: Wish, firstLook: Attachments): Promise<Claim> {
  const { plan, source } = wish;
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
    const seen = round === 0 && !live ? firstLook : look(session);
    const occupant = await findOccupant(session, seen, plan.where, live);
    if (occupant)
      return hasSource(occupant, source) ? join(session, wish, occupant, states, seen) : { takenBy: occupant };
    if (session.dryRun) return created;

    const leftovers = states.filter((state) => state.load !== "not-found");
    if (leftovers.length > 0) await clear(session, leftovers, round);
    else if (await submitPlan(session, wish, seen)) return created;
  }
  throw new StcError(`systemd keeps old units for ${plan.where}`, { remedy: `See: systemctl status '${names[0]}'` });
}

/** The source is there already: the wish holds if the rest agrees, once the unit is up. */
async function join(
  session: Session,
  wish: Wish,
  occupant: Occupant,
  [mount, automount]: readonly UnitState[],
  seen: Attachments,
): Promise<Claim> {
  const { plan } = wish;
  const [mountName, automountName] = unitsAt(plan.where);
  const armed = seen.table.isArmed(plan.where) || (automount !== undefined && isLive(automount));
  const canArm = !occupant.attachment && automount?.load === "loaded";
  const wantsAutomount = armed || (plan.automount && canArm);
  if (!(wish.anyOptions && occupant.liveOptions) && !hasOptions(occupant, plan))
    throw occupiedError(occupant, "with other options");
  if (wish.modeIsExplicit && wantsAutomount !== plan.automount) {
    throw occupiedError(occupant, `which is ${wantsAutomount ? "" : "not "}an automount`);
  }
  const result = { automount: wantsAutomount, units: wantsAutomount ? [automountName, mountName] : [mountName] };
  const main = wantsAutomount ? automount : mount;
  if (!main) return { ...result, changed: !seen.table.has(plan.where) };

  const missing =
    (await missingSetting(session, mountName, plan.explicit.mount)) ??
    (wantsAutomount ? await missingSetting(session, automountName, plan.explicit.automount) : undefined);
  if (missing) throw occupiedError(occupant, `without ${missing.name}=${missing.value}`);

  const up = main.job === 0 && (main.active === "active" || seen.table.has(plan.where));
  if (!up) await startExisting(session, main.name, subjectOf(wish));
  return { ...result, changed: !up && !isLive(main) };
}

async function submitPlan(session: Session, wish: Wish, { table }: Attachments): Promise<boolean> {
  const { where, units } = wish.plan;
  const visible = session.local && !table.isBehindIdle(where);
  const missing = visible ? [where, ...ancestorsOf(where)].filter((path) => !table.has(path) && !statPath(path)) : [];
  try {
    return await submit(session, units, subjectOf(wish));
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

/** A dead transient unit stays loaded for as long as another unit names it. Only a reload without its file frees it. */
async function unpin(session: Session, leftovers: readonly UnitState[]): Promise<void> {
  const { manager } = session;
  const dead = (await manager.listUnitsByNames(leftovers.map(({ name }) => name))).filter((state) => !isLive(state));
  const files = await Promise.all(dead.map(({ name }) => manager.property<string>(name, "Unit", "FragmentPath")));
  const permanent = files.find((file) => file !== "" && !file.includes("/systemd/transient/"));
  if (permanent) throw new StcError(`the mount point is held by the unit file ${permanent}`);
  if (!files.some(Boolean)) return;
  await runOnManager(session, ["rm", "-f", "--", ...files.filter(Boolean)]);
  await manager.reload();
}

function subjectOf({ plan, source }: Wish): Subject {
  return { what: plan.what, type: plan.type, foundType: source.signature?.type, deviceName: source.device?.name };
}
