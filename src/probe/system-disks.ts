import { isDevicePath } from "../base/paths.ts";
import { lastValue } from "../systemd/unit/mount-options.ts";
import { BlockDevice, uniqueDevices } from "./block-device.ts";
import { activeSwaps } from "./holders.ts";
import { disksBelow } from "./related-devices.ts";
import type { SystemMounts } from "./system-mounts.ts";

/** The last four are where live systems keep the medium that they booted from. */
const SYSTEM_PATHS = `/ /usr /etc /var /boot /boot/efi /boot/firmware /efi
  /run/live/medium /run/initramfs/live /run/archiso/bootmnt /cdrom`.split(/\s+/);

/** The whole disks that the running system lies or swaps on, through any layers, overlays and images. */
export function systemDisks(systemMounts: SystemMounts): BlockDevice[] {
  const mountPoints = new Set(SYSTEM_PATHS.filter((path) => systemMounts.table.has(path)));
  const disks: BlockDevice[] = [];
  const addPath = (path: string): void => void mountPoints.add(systemMounts.table.holding(path));
  const addDevice = (device: BlockDevice): void => {
    for (const disk of disksBelow(device)) {
      disks.push(disk);
      if (disk.backingFile !== undefined) addSource(disk.backingFile);
    }
  };
  const addSource = (path: string): void => {
    const device = isDevicePath(path) ? BlockDevice.byPath(path) : undefined;
    if (device) addDevice(device);
    else addPath(path);
  };
  for (const swap of activeSwaps()) addSource(swap);
  // A Set's iteration also visits what is added to it meanwhile.
  for (const where of mountPoints) {
    for (const { devices, entry } of systemMounts.at(where)) {
      for (const device of devices) addDevice(device);
      const layers = ["lowerdir", "upperdir"].flatMap(
        (name) => lastValue(entry?.options ?? [], name)?.split(":") ?? [],
      );
      for (const layer of layers) addPath(layer);
    }
  }
  return uniqueDevices(disks);
}
