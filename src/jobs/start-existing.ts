import { interruption } from "../base/error.ts";
import { isLive, type UnitState } from "../systemd/bus/manager.ts";
import type { Context } from "./context.ts";
import type { JobSubject } from "./remedies.ts";
import { confirmStart } from "./submit.ts";
import { record, undoOrWarn } from "./undo.ts";
import { requiredUnits, withdraw } from "./withdraw.ts";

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
  const down = required.filter((unit) => !isLive(unit)).map(({ name }) => name);
  const confirm = (): Promise<void> => confirmStart(context, { job, unit: state.name, since, related }, subject);
  try {
    // A service that opens a device may ask for a passphrase.
    const mayAsk = [state.name, ...down].some((name) => name.endsWith(".service") && !name.startsWith("systemd-fsck@"));
    await (mayAsk && context.withPasswordAgent ? context.withPasswordAgent(confirm) : confirm());
    await check?.();
  } catch (error) {
    if (!isLive(state)) await undoOrWarn(context, (later) => withdraw(later, [state.name], down));
    throw error;
  }
  if (down.length > 0) record(context, (later) => withdraw(later, [], down));
}
