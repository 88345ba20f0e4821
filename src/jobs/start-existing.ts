import { interruption, StcError } from "../base/error.ts";
import { isLive, type UnitState } from "../systemd/bus/manager.ts";
import { type Context, forCleanUp } from "./context.ts";
import { isNeeded, stopUnit } from "./release.ts";
import type { JobSubject } from "./remedies.ts";
import { confirmStart } from "./submit.ts";

/** What a mount may pull in and leave behind, with systemd's own services for one device. Other services are their owner's business. */
const STORAGE_UNIT = /\.(mount|automount|device)$|^(stc-|systemd-\w+@)/;

/**
 * Starts a unit that the manager already has, or joins the start that is under way. After a failure or an interrupt,
 * a job that this call queued is cancelled, and the storage units that only it needed are stopped again.
 */
export async function startExisting(
  context: Context,
  state: UnitState,
  subject: JobSubject = {},
  check?: () => Promise<unknown>,
): Promise<void> {
  const { manager } = context;
  const since = Date.now();
  const required = await requiredUnits(context, state.name);
  if (context.signal.aborted) throw interruption();
  const job = await manager.startUnit(state.name);
  if (!context.block) return;
  const related = required.map(({ name }) => name);
  const down = [state, ...required].filter((unit) => !isLive(unit)).map(({ name }) => name);
  const confirm = (): Promise<void> => confirmStart(context, { job, unit: state.name, since, related }, subject);
  try {
    // A service that opens a device may ask for a passphrase.
    const mayAsk = down.some((name) => name.endsWith(".service") && !name.startsWith("systemd-fsck@"));
    await (mayAsk && context.withPasswordAgent ? context.withPasswordAgent(confirm) : confirm());
    await check?.();
  } catch (error) {
    if (!isLive(state)) await undoStart(forCleanUp(context), job, down);
    throw error;
  }
}

/** Nearest first. What an active unit requires is up already, and is left out. */
async function requiredUnits({ manager }: Context, name: string): Promise<UnitState[]> {
  const found = new Map<string, UnitState>();
  for (let level = [name]; level.length > 0; ) {
    const names = await Promise.all(level.map((unit) => manager.dependencies(unit, "Requires", "BindsTo")));
    const states = await manager.listUnitsByNames([...new Set(names.flat())]);
    const added = states.filter((state) => state.name !== name && !found.has(state.name));
    for (const state of added) found.set(state.name, state);
    level = added.flatMap((state) => (state.active !== "active" && STORAGE_UNIT.test(state.name) ? state.name : []));
  }
  return [...found.values()];
}

/** `names` were all down before the job. The first is the job's own unit. */
async function undoStart(context: Context, job: number, names: readonly string[]): Promise<void> {
  const { manager } = context;
  try {
    await manager.cancelJob(job);
    for (const name of names.filter((unit) => unit === names[0] || STORAGE_UNIT.test(unit))) {
      const [state] = await manager.listUnitsByNames([name]);
      if (!state || !isLive(state) || (name !== names[0] && (await isNeeded(context, name)))) continue;
      if (!name.endsWith(".device")) await stopUnit(context, name);
      else if (state.job !== 0) await manager.cancelJob(state.job);
    }
  } catch (error) {
    if (!(error instanceof StcError)) throw error;
    context.report.warn(`${names[0]} may yet start (${error.message})`);
  }
}
