import { interruption, StcError } from "../base/error.ts";
import { uniqueToken } from "../base/token.ts";
import { isBusError } from "../systemd/bus/errors.ts";
import { isLive, UNIT_EXISTS } from "../systemd/bus/manager.ts";
import { isSupportName } from "../systemd/unit/own-names.ts";
import { setting } from "../systemd/unit/setting.ts";
import type { Unit } from "../systemd/unit/unit.ts";
import { commandUnit } from "./command-unit.ts";
import type { Context } from "./context.ts";
import { prerequisitesOf } from "./prerequisites.ts";
import type { JobSubject } from "./remedies.ts";
import { undoOrWarn } from "./undo.ts";
import { unloadPinned } from "./unload.ts";
import { awaitJob } from "./wait.ts";
import { withdraw } from "./withdraw.ts";

/**
 * The one way that units reach the manager: all in one call, the first of them started. Gives false, with nothing
 * changed, if a name was taken meanwhile. After a failure, also one of `check`, or Ctrl-C, the units are gone again.
 */
export async function submit(
  context: Context,
  units: readonly [Unit, ...Unit[]],
  subject: JobSubject = {},
  check?: () => Promise<void>,
): Promise<boolean> {
  if (context.signal.aborted) throw interruption();
  const [main, ...auxiliary] = units;
  const tag = (unit: Unit): Unit => (context.host.scope === "user" ? withLogIdentifier(unit) : unit);
  const since = Date.now();
  let job: number;
  try {
    job = await context.manager.startTransientUnit(tag(main), auxiliary.map(tag));
  } catch (error) {
    if (isBusError(error, UNIT_EXISTS)) return false;
    throw error;
  }
  if (!context.block) return true;
  const related = prerequisitesOf(units);
  try {
    await confirmStart(context, { job, unit: main.name, since, related }, subject);
    await check?.();
  } catch (error) {
    // The mount goes before its automount, whose stop would detach it lazily.
    const own = ["mount", "automount"].flatMap((type) =>
      units.flatMap((unit) => (unit.type === type ? unit.name : [])),
    );
    const helpers = [...units.map(({ name }) => name), ...related].filter(isSupportName);
    await undoOrWarn(context, (later) => withdraw(later, own, helpers).then(() => unloadPinned(later, own)));
    throw error;
  }
  return true;
}

/** Runs a system tool through the manager, and waits for it. */
export async function runOnManager(context: Context, argv: readonly string[], subject: JobSubject = {}): Promise<void> {
  const unit = commandUnit(uniqueToken(), argv);
  if (!(await submit({ ...context, block: true }, [unit], subject)))
    throw new StcError("failed", `${unit.name} exists`);
}

interface Start {
  readonly job: number;
  readonly unit: string;
  readonly since: number;
  readonly related: readonly string[];
}

/** Waits for a start job, and throws its cause if it fails. */
export async function confirmStart(
  context: Context,
  { job, unit, since, related }: Start,
  subject: JobSubject,
): Promise<void> {
  const result = await awaitJob(context, job, related);
  const passing = /^stc-(run|command)-/.test(unit);
  if (result === "done" && passing) return;
  if (result === "done" || result === "unknown") {
    // A job is also "done" when a condition made systemd skip the unit.
    const [state] = await context.manager.listUnitsByNames([unit]);
    if (state && isLive(state) && state.jobType !== "stop") return;
    if (result === "done") {
      throw new StcError(
        "failed",
        "systemd did not keep the unit: a Condition…= is not met, or it was stopped again at once",
      );
    }
  }
  const { explainJob } = await import("./explain.ts");
  throw await explainJob(context, { id: job, unit, result }, since, related, subject);
}

/** A user manager does not tell journald which unit a program's output belongs to. */
function withLogIdentifier(unit: Unit): Unit {
  if (unit.type === "automount" || unit.type === "scope") return unit;
  return { ...unit, settings: [setting(unit.type, "SyslogIdentifier", unit.name), ...unit.settings] };
}
