import { isRoot } from "../../base/root.ts";
import { type BlockDevice, uniqueDevices } from "../../probe/block-device.ts";
import { holdersOfDevices } from "../../probe/holders.ts";
import { devicesAbove, disksBelow } from "../../probe/related-devices.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";

/** Whether a removable disk may be pulled. `safe` is undefined where only root could tell. */
export interface UnplugSafety {
  readonly disk: string;
  readonly safe: boolean | undefined;
  readonly reason: string | undefined;
}

/** One verdict for each removable disk below these devices. */
export function checkUnplugSafety(
  devices: readonly BlockDevice[],
  systemMounts: SystemMounts,
): Promise<UnplugSafety[]> {
  const disks = uniqueDevices(devices.flatMap(disksBelow)).filter(({ external }) => external);
  return Promise.all(
    disks.map(async (disk) => {
      const above = devicesAbove([disk]);
      const mounted = systemMounts.ofDevices(above).find(({ state }) => state === "mounted");
      const [holder] = mounted ? [] : await holdersOfDevices(above, systemMounts.table);
      const result = mounted || holder ? true : disk.isClaimed();
      const use = mounted
        ? `${mounted.where} is mounted`
        : holder
          ? `${holder.command} has it: ${holder.hold}`
          : "the kernel still holds it";
      const unsure = result === undefined || !isRoot();
      if (result) return { disk: disk.node, safe: false, reason: use };
      return {
        disk: disk.node,
        safe: unsure ? undefined : true,
        reason: unsure ? "nothing is mounted here, but only root can be sure" : undefined,
      };
    }),
  );
}
