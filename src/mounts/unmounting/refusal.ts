import { StcError } from "../../base/error.ts";
import type { Holder } from "../../base/holders.ts";
import { isDevicePath } from "../../base/paths.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { statPath } from "../../probe/files.ts";
import { holdersOfDetachedMount } from "../../probe/holders.ts";
import { holdersOfMount } from "../../probe/mount-users.ts";
import type { MountEntry } from "../../probe/mountinfo.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import type { JobEnd } from "../../systemd/bus/jobs.ts";
import { inUseError } from "../in-use.ts";

const LAZILY = "detach now with --lazy (the disk is then not yet safe to remove).";

/** Names the holders of a mount, if any can be seen. */
export async function explainBusy(context: Context, where: string): Promise<StcError | undefined> {
  const holders = context.local ? await holdersOfMount(where, readMounts(context).table) : [];
  return holders.length > 0 ? busyError(holders) : undefined;
}

export function busyError(holders: readonly Holder[]): StcError {
  return inUseError("it is in use", holders, `Close these, or ${LAZILY}`);
}

/** Says why a mount unit did not stop: by its holders, or else in the words of umount. */
export async function explainRefusal(
  context: Context,
  where: string,
  job: JobEnd,
  since: number,
  systemMounts: SystemMounts,
): Promise<StcError> {
  const busy = await explainBusy(context, where);
  if (busy) return busy;
  const deviceName = systemMounts.at(where).at(-1)?.devices[0]?.name;
  const explained = await (await import("../../jobs/explain.ts")).explainJob(context, job, since, [], { deviceName });
  if (explained.code !== "busy") return explained;
  const entry = systemMounts.table.mountedAt(where).at(-1);
  if (entry && !readMounts(context).table.isMounted(where))
    return detachedError(await holdersOfDetachedMount(entry.id));
  return new StcError("busy", "it is in use, by nothing that this user can see from here", {
    details: explained.details,
    remedy: `Look for the holder as root on that machine, or ${LAZILY}`,
  });
}

/**
 * Throws if a mount that is gone from mountinfo is still in use. systemd detaches a mount when it stops the automount
 * of a device that was pulled, and a stop of ours that comes just after that finds nothing to refuse.
 */
export async function refuseDetached(context: Context, { id, source }: MountEntry): Promise<void> {
  if (!isDevicePath(source) || statPath(source)) return;
  // The kernel gives the ID of a mount that has really ended to the next one.
  if (readMounts(context).table.entries.some((entry) => entry.id === id)) return;
  const holders = await holdersOfDetachedMount(id);
  if (holders.length > 0) throw detachedError(holders);
}

function detachedError(holders: readonly Holder[]): StcError {
  return inUseError(
    "it was in use, and something else has since detached or unmounted it",
    holders,
    "The disk is not safe to remove while a process has files open on it.",
  );
}
