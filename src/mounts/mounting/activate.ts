import { StcError } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import type { JobSubject } from "../../jobs/remedies.ts";
import { startExisting } from "../../jobs/start-existing.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import type { ConfiguredMount } from "../../probe/unit-files.ts";
import { isLive, type UnitState } from "../../systemd/bus/manager.ts";
import { confirmMount } from "./confirm.ts";
import { prepareSurroundings, recordMount, unmountedAbove } from "./record-mount.ts";
import type { WantedMount } from "./wanted.ts";

/**
 * Sees to it that a mount or automount unit which the manager has, and which is the wanted one, is up. Gives whether
 * this call was the one that started it.
 */
export async function activateUnit(
  context: Context,
  wanted: WantedMount,
  state: UnitState,
  unit: ConfiguredMount | undefined,
  systemMounts: SystemMounts,
  subject: JobSubject,
): Promise<boolean> {
  const { where } = wanted;
  const { table } = systemMounts;
  if (state.name.endsWith(".automount") && table.isIdle(where) && !isLive(state)) {
    throw new StcError(
      "conflict",
      `${where} is dead (systemd has stopped its automount, but the kernel still has it)`,
      {
        remedy: "Unmount it with stc-umount, and mount it again.",
      },
    );
  }
  if (state.job === 0 && (table.has(where) || (state.active === "active" && !context.local))) return false;
  // Nothing has asked yet whether a server on the way answers.
  if (table.isSafeToStat(where))
    await prepareSurroundings(context, where, unmountedAbove([where], systemMounts), systemMounts);
  const since = Date.now();
  await startExisting(context, state, subject, async () => unit && confirmMount(context, wanted, unit, since));
  if (!isLive(state)) await recordMount(context, state.name, wanted);
  return !isLive(state);
}
