import { hasCode, StcError } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { allOrNothing } from "../../jobs/undo.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import { recentKernelMessages } from "../../probe/kernel-log.ts";
import { FAILING_DISK, unreadableError } from "../../probe/read-errors.ts";
import type { Source } from "../../probe/source.ts";

/**
 * Mounts under a snapshot. If the disk gives I/O errors meanwhile, it mounts again in a slower way that reads only what
 * a plain read-only mount would: with no check, and with a snapshot that never copies from the disk.
 */
export async function mountDespiteReadErrors(
  context: Context,
  request: MountRequest,
  source: Source,
  mount: (context: Context, request: MountRequest) => Promise<Outcome>,
): Promise<Outcome> {
  const failing = { ...request, isFailing: true, fsck: false };
  if (source.signature?.hasReadErrors) return mount(context, failing);
  const since = Date.now();
  const hasLostSnapshot = (): boolean =>
    recentKernelMessages(Date.now() - since).some((line) => line.includes("Invalidating snapshot: Error reading"));
  try {
    return await allOrNothing(context, async (step) => {
      const outcome = await mount(step, request);
      // A file system can be mounted from what the kernel had read before the snapshot failed.
      if (hasLostSnapshot() && (await isOnLostSnapshot(step, outcome))) throw unreadableError("a sector");
      return outcome;
    });
  } catch (error) {
    if (!hasCode(error, "failed", "not-mountable") || !(error.remedy === FAILING_DISK || hasLostSnapshot()))
      throw error;
  }
  const outcome = await mount(context, failing).catch((error: unknown) => {
    // The kernel limits its reports of I/O errors, so the second failure may not show its cause.
    if (!hasCode(error, "failed") || error.remedy === FAILING_DISK) throw error;
    throw new StcError("failed", `${error.message}, after an I/O error`, {
      details: error.details,
      remedy: FAILING_DISK,
    });
  });
  context.report.warn("I/O error: some sectors cannot be read, so it is mounted without a check", [FAILING_DISK]);
  return outcome;
}

async function isOnLostSnapshot(context: Context, outcome: Outcome): Promise<boolean> {
  const systemMounts = readMounts(context);
  const records = (outcome.mounts ?? [outcome]).flatMap(({ where }) => (where ? systemMounts.at(where) : []));
  const troubles = await Promise.all(
    records.flatMap(({ devices }) => devices).map((device) => context.layerTroubles(device, true)),
  );
  return troubles.flat().some(({ code }) => code === "dead");
}
