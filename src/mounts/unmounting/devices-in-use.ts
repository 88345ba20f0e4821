import type { StcError } from "../../base/error.ts";
import { eventually } from "../../base/eventually.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { runOnManager } from "../../jobs/submit.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { activeSwaps, holdersOfDevices } from "../../probe/holders.ts";
import type { DeviceIdentity } from "../../probe/identity.ts";
import { isSameMedium } from "../../probe/identity.ts";
import { inUseError } from "../in-use.ts";

/**
 * Checks with the kernel that devices which are no longer mounted here are free. mountinfo cannot tell: it does not
 * show other namespaces, nor a mount that was detached while in use. Gives the error to report if one is held.
 */
export async function findHeld(
  context: Context,
  devicesBefore: readonly DeviceIdentity[],
  mayWait: boolean,
): Promise<StcError | undefined> {
  if (await eventually(() => !devicesBefore.some(isHeld), mayWait ? undefined : 0)) return undefined;
  const systemMounts = readMounts(context);
  const held = devicesBefore
    .filter(isHeld)
    .map(({ device }) => device)
    .filter((device) => !systemMounts.ofDevices([device]).some((record) => record.state === "mounted"));
  if (held.length === 0) return undefined;
  const message = `${held.map((device) => device.path).join(", ")} is still in use, and not yet safe to remove`;
  const holders = await holdersOfDevices(held, systemMounts.table);
  return inUseError(message, holders, "It is released when the last of its users has ended.");
}

/**
 * Detaches the loop devices that do not go by themselves. One that does may have been given to another image by the
 * time that losetup runs.
 */
export async function detachLoops(context: Context, loops: readonly DeviceIdentity[]): Promise<boolean> {
  const attached = loops
    .filter((loop) => isSameMedium(loop) && !clearsItself(loop.device))
    .map(({ device }) => device.node);
  if (attached.length > 0) await runOnManager(context, ["losetup", "--detach", ...attached]);
  return attached.length > 0;
}

function isHeld(devicesBefore: DeviceIdentity): boolean {
  const { device, image } = devicesBefore;
  if (!isSameMedium(devicesBefore)) return false;
  // Swap, a mapping or a partition claims a device by right, and none of them is a mount of it.
  if (device.holders.length > 0 || activeSwaps().some((path) => path === device.node)) return false;
  if (image !== undefined && !device.isPartition && clearsItself(device)) return true;
  return device.partitions.length === 0 && device.isClaimed() === true;
}

function clearsItself(loop: BlockDevice): boolean {
  return loop.attribute("loop/autoclear") === "1";
}
