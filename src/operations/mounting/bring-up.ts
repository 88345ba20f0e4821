import { StcError } from "../../error.ts";
import { isLive, type UnitState } from "../../manager/manager.ts";
import type { Attachments } from "../../probe/attachments.ts";
import type { ConfiguredMount } from "../../probe/unit-files.ts";
import type { Subject } from "../explain.ts";
import type { Session } from "../session.ts";
import type { WantedMount } from "./compare.ts";
import { confirmMount } from "./confirm.ts";

/**
 * Sees to it that a mount or automount unit which the manager has, and which is the wanted one, is up. Gives whether
 * this call was the one that started it.
 */
export async function bringUp(
  session: Session,
  wanted: WantedMount,
  state: UnitState,
  unit: ConfiguredMount | undefined,
  { table }: Attachments,
  subject: Subject,
): Promise<boolean> {
  const { where } = wanted;
  if (state.name.endsWith(".automount") && table.isIdle(where) && !isLive(state)) {
    throw new StcError(`${where} is dead (systemd has stopped its automount, but the kernel still has it)`, {
      remedy: "Unmount it with stc-umount, and mount it again.",
    });
  }
  if (state.job === 0 && (table.has(where) || (state.active === "active" && !session.local))) return false;
  const { startExisting } = await import("../start-existing.ts");
  const since = Date.now();
  await startExisting(session, state, subject, async () => unit && confirmMount(session, wanted, unit, since));
  return !isLive(state);
}
