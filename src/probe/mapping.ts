import { isRoot } from "../base/root.ts";
import { runProgram } from "../base/run.ts";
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

/** What the target of a mapping says of itself. Undefined unless we are root, who alone may ask. */
export async function mappingStatus(name: string): Promise<string | undefined> {
  // With a flush, a thin pool that is full would keep the question waiting.
  return isRoot()
    ? (await runProgram(["dmsetup", "status", "--noflush", "--", name], { timeout: 5000 })).stdout
    : undefined;
}

/** The share of its store that a snapshot uses, by its status. One that has overflowed or failed counts as full. */
export function snapshotShare(status: string): number {
  const [, used = 1, total = 1] = (/ snapshot (\d+)\/(\d+)/.exec(status) ?? []).map(Number);
  return used / total;
}
