import { isDevicePath } from "../../base/paths.ts";
import { isRoot } from "../../base/root.ts";
import { runProgram } from "../../base/run.ts";
import type { Context } from "../../jobs/context.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";

/**
 * Has udev look again at the disks of a place's btrfs that it has marked as not ready. udev marks a disk so while others
 * are missing, and lifts the mark when the last one comes. If two come at the same moment, one can keep the mark, and
 * systemd then waits for it in vain. A btrfs that really lacks a disk is marked again.
 */
export async function recheckUnreadyMembers(
  { local, dryRun }: Context,
  where: string,
  systemMounts: SystemMounts,
): Promise<void> {
  if (!local || dryRun || !isRoot() || systemMounts.at(where).some(({ state }) => state === "mounted")) return;
  const what = systemMounts.configuredAt(where)?.what;
  const uuid = what !== undefined && isDevicePath(what) ? BlockDevice.byPath(what)?.udev?.("ID_FS_UUID") : undefined;
  if (uuid === undefined) return;
  const unready = BlockDevice.all().filter(
    ({ udev }) =>
      udev?.("ID_FS_UUID") === uuid && udev("ID_BTRFS_READY") !== undefined && udev("SYSTEMD_READY") === "0",
  );
  if (unready.length > 0)
    await runProgram(["udevadm", "trigger", "--settle", ...unready.map(({ sysPath }) => sysPath)]);
}
