import { StcError } from "../error.ts";
import { isBusError } from "../manager/connection.ts";
import { Interrupted } from "../manager/jobs.ts";
import { isLive, UNIT_EXISTS } from "../manager/manager.ts";
import { commandUnit } from "../plan/command.ts";
import { prerequisitesOf } from "../plan/prerequisites.ts";
import { uniqueToken } from "../token.ts";
import { setting } from "../unit/setting.ts";
import type { Unit } from "../unit/unit.ts";
import type { Subject } from "./explain.ts";
import { layerWaves, releaseWaves, stopUnit } from "./release.ts";
import { awaitJob, forCleanUp, type Session } from "./session.ts";

/**
 * The one way that units reach the manager: all in one call, the first of them started. Gives false, with nothing
 * changed, if a name was taken meanwhile. After a failure, also one of `check`, or Ctrl-C, the units are gone again.
 */
export async function submit(
  session: Session,
  units: readonly [Unit, ...Unit[]],
  subject: Subject = {},
  check?: () => Promise<void>,
): Promise<boolean> {
  if (session.signal.aborted) throw new Interrupted();
  const [main, ...auxiliary] = units;
  const tag = (unit: Unit): Unit => (session.host.scope === "user" ? withLogIdentifier(unit) : unit);
  const since = Date.now();
  let job: number;
  try {
    job = await session.manager.startTransientUnit(tag(main), auxiliary.map(tag));
  } catch (error) {
    if (isBusError(error, UNIT_EXISTS)) return false;
    throw error;
  }
  if (!session.block) return true;
  const related = prerequisitesOf(units);
  try {
    await confirmStart(session, { job, unit: main.name, since, related }, subject);
    await check?.();
  } catch (error) {
    await rollBack(forCleanUp(session), units, related);
    throw error;
  }
  return true;
}

/** Runs a system tool through the manager, and waits for it. */
export async function runOnManager(session: Session, argv: readonly string[], subject: Subject = {}): Promise<void> {
  const unit = commandUnit(uniqueToken(), argv);
  if (!(await submit({ ...session, block: true }, [unit], subject))) throw new StcError(`${unit.name} exists`);
}

interface Start {
  readonly job: number;
  readonly unit: string;
  readonly since: number;
  readonly related: readonly string[];
}

/** Waits for a start job, and throws its cause if it fails. */
export async function confirmStart(
  session: Session,
  { job, unit, since, related }: Start,
  subject: Subject,
): Promise<void> {
  const result = await awaitJob(session, job, related);
  const passing = unit.startsWith("stc-run-");
  if (result === "done" && passing) return;
  if (result === "done" || result === "unknown") {
    // A job is also "done" when a condition made systemd skip the unit.
    const [state] = await session.manager.listUnitsByNames([unit]);
    if (state && isLive(state) && state.jobType !== "stop") return;
    if (result === "done") {
      throw new StcError("systemd did not keep the unit: a Condition…= is not met, or it was stopped again at once");
    }
  }
  const { explainJob } = await import("./explain.ts");
  throw await explainJob(session, { id: job, unit, result }, since, related, subject);
}

async function rollBack(session: Session, units: readonly Unit[], related: readonly string[]): Promise<void> {
  try {
    const layers = await layerWaves(session, [...units.map((unit) => unit.name), ...related]);
    // The mount goes before its automount, whose stop would detach it lazily.
    const tops = ["mount", "automount"].flatMap((type) => units.filter((unit) => unit.type === type));
    for (const { name } of tops) {
      if (!(await stopUnit(session, name))) throw new StcError(`${name} did not stop`);
    }
    await releaseWaves(session, layers);
  } catch (error) {
    if (!(error instanceof StcError)) throw error;
    session.report.warn(`${units[0]?.name} may be left behind, and may yet start (${error.message})`);
  }
}

/** A user manager does not tell journald which unit a program's output belongs to. */
function withLogIdentifier(unit: Unit): Unit {
  if (unit.type === "automount") return unit;
  return { ...unit, settings: [setting(unit.type, "SyslogIdentifier", unit.name), ...unit.settings] };
}
