import { layerName, layerService } from "../../jobs/services.ts";
import { commandSetting, setting } from "../../systemd/unit/setting.ts";
import type { Prerequisite } from "./prerequisite.ts";

/**
 * Gives up on a device after a time. fstab does this with a drop-in for the device unit, which a transient unit cannot
 * bring, and JobTimeoutSec= on the mount would also cut a long fsck short.
 */
export function deviceWait(device: string, where: string, timeout: string): Prerequisite {
  const unit = layerService(layerName("wait", where), `Wait for ${device}`, [
    commandSetting("ExecStart", ["udevadm", "wait", device]),
    setting("service", "TimeoutStartSec", timeout),
  ]);
  return { units: [unit], requires: [unit.name] };
}
