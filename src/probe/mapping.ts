import { BlockDevice } from "./block-device.ts";
import { listFolder } from "./files.ts";

/** A UUID in one spelling. */
export function hexDigits(uuid: string): string {
  return uuid.replace(/[:-]/g, "").toLowerCase();
}

/** The name of a device-mapper device whose UUID matches. The program that sets one up puts its own name in front. */
export function mappingName(device: BlockDevice, uuid: RegExp): string | undefined {
  return device.name.startsWith("dm-") && uuid.test(device.attribute("dm/uuid") ?? "")
    ? device.attribute("dm/name")
    : undefined;
}

/** By sysfs, which knows of a mapping before udev has made its link. */
export function mappingNamed(name: string): BlockDevice | undefined {
  return listFolder("/sys/block")
    .flatMap((entry) => (entry.startsWith("dm-") && BlockDevice.byName(entry)) || [])
    .find((device) => device.attribute("dm/name") === name);
}

export function removeMappingCommand(name: string): string[] {
  return ["dmsetup", "remove", "--retry", name];
}
