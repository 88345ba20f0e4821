import { MountTable } from "../probe/mount-table.ts";
import { readMountinfo } from "../probe/mountinfo.ts";
import { SystemMounts } from "../probe/system-mounts.ts";
import type { Manager } from "../systemd/bus/manager.ts";
import type { Context } from "./context.ts";

/** What is mounted now. Of another machine we see nothing: there the manager's units are the only truth. */
export function readMounts({ local, host }: Context): SystemMounts {
  return local
    ? new SystemMounts(new MountTable(readMountinfo()), host.scope)
    : new SystemMounts(new MountTable([]), undefined);
}

/** Whether an idle autofs is one that this call's manager should have an active unit for. */
export function isSystemdAutomount({ host }: Context, where: string, table: MountTable): boolean {
  return host.scope === "system" && table.isIdle(where) && table.entriesAt(where)[0]?.source === "systemd-1";
}

interface SharedReading {
  pending: Promise<SystemMounts> | undefined;
  /** The time before which the mount table is not read again. */
  notBefore: number;
}

const sharedReadings = new WeakMap<Manager, SharedReading>();

/**
 * What is mounted at some moment after this call. Mounts of a batch that ask together share one reading, and readings
 * are spaced so that they take at most a fifth of the time. Otherwise a batch's work would grow with its square.
 */
export function rereadMounts(context: Context): Promise<SystemMounts> {
  const shared = sharedReadings.get(context.manager) ?? { pending: undefined, notBefore: 0 };
  sharedReadings.set(context.manager, shared);
  const read = (): SystemMounts => {
    shared.pending = undefined;
    const start = Date.now();
    const systemMounts = readMounts(context);
    shared.notBefore = start + 5 * (Date.now() - start);
    return systemMounts;
  };
  const pause = Math.min(shared.notBefore - Date.now(), 2000);
  shared.pending ??= new Promise((go) => (pause > 0 ? setTimeout(go, pause) : setImmediate(go))).then(read);
  return shared.pending;
}
