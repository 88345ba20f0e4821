import { interruption, StcError } from "../../base/error.ts";
import { eventually } from "../../base/eventually.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { record } from "../../jobs/undo.ts";
import { invocationOf } from "../../mounts/mounting/record-mount.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { isLive } from "../../systemd/bus/manager.ts";
import { pathUnitName } from "../../systemd/unit/name.ts";

/**
 * Records the inverse of a mount that mount(8) or the helper has made. Those run as root and cannot be stopped, so an
 * abort takes effect here. `unmount` gives undefined if the user is no longer allowed to.
 */
export async function recordUserMount(
  context: Context,
  where: string,
  unmount: (later: Context) => Promise<readonly Outcome[] | undefined>,
): Promise<void> {
  const [made] = readMounts(context).table.entriesAt(where);
  const unit = pathUnitName(where, made?.type === "autofs" ? "automount" : "mount");
  await awaitNotice(context, unit, true);
  const started = await knownInvocation(context, unit);
  record(context, async (later) => {
    const { table } = readMounts(later);
    const [present] = table.entriesAt(where);
    if (!present || present.id !== made?.id || present.devnum !== made.devnum) return;
    // The kernel uses a mount's ID again.
    if (started !== undefined && ((await knownInvocation(later, unit)) ?? started) !== started) return;
    if (table.mountedAt(where).length > 1)
      throw new StcError("conflict", `cannot unmount ${where}: another mount has been put on top of it`);
    const outcomes = await unmount(later);
    if (!outcomes) throw new StcError("permission-denied", `cannot unmount ${where}: permission denied`);
    for (const { error } of outcomes) if (error) throw error;
  });
  if (context.signal.aborted) throw interruption();
}

/**
 * Waits until the manager has seen what mount(8) or umount(8) did. It reads mountinfo at a limited rate, and would take
 * an unmount and a new mount that follow each other quickly for one mount.
 */
export async function awaitNotice({ manager }: Context, unit: string, isMounted: boolean): Promise<void> {
  const hasNoticed = async (): Promise<boolean> => (await manager.listUnitsByNames([unit])).some(isLive) === isMounted;
  // mount(8) needs no manager, so one that cannot be asked is no error.
  await eventually(hasNoticed).catch(() => {});
}

/** Undefined if the manager has not yet seen the mount, or cannot be asked, which mount(8) does not need. */
async function knownInvocation(context: Context, unit: string): Promise<string | undefined> {
  try {
    const [state] = await context.manager.listUnitsByNames([unit]);
    return state?.active === "active" ? await invocationOf(context, unit) : undefined;
  } catch {
    return undefined;
  }
}
