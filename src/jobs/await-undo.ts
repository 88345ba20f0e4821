import { setTimeout as sleep } from "node:timers/promises";
import { interruption } from "../base/error.ts";
import { isRoot } from "../base/root.ts";
import { listFolder, statPath } from "../probe/files.ts";
import { transientFolder } from "../probe/unit-files.ts";
import type { Context } from "./context.ts";

/** Waits until systemd has undone the work of each stc that was killed, so that this call finds a state at rest. */
export async function awaitUndoUnits({ local, dryRun, host, report, signal }: Context): Promise<void> {
  if (!local || dryRun) return;
  const isOrphan = (name: string): boolean => {
    const pid = /^stc-undo-(\d+)-/.exec(name)?.[1];
    // Where /proc hides the processes of others, a user cannot tell.
    return pid !== undefined && statPath(`/proc/${pid}`) === undefined && isRoot();
  };
  while (listFolder(transientFolder(host.scope)).some(isOrphan)) {
    if (signal.aborted) throw interruption();
    report.waiting("Waiting until systemd has undone the work of an stc that was killed");
    await sleep(100);
  }
}
