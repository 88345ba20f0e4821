import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { JobSubject } from "../../jobs/remedies.ts";
import { startExisting } from "../../jobs/start-existing.ts";
import { pathUnitName } from "../../systemd/unit/name.ts";

/** Mounts an armed automount, as an access would. Unlike an access, it says why that fails. */
export async function triggerAutomount(context: Context, where: string, subject: JobSubject): Promise<void> {
  const [state] = context.dryRun ? [] : await context.manager.listUnitsByNames([pathUnitName(where, "mount")]);
  if (state && !readMounts(context).table.isMounted(where)) await startExisting(context, state, subject);
}
