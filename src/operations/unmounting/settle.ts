import type { StcError } from "../../error.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { activeSwaps, holdersOfDevices } from "../../probe/holders.ts";
import { eventually } from "../eventually.ts";
import { inUseError } from "../in-use.ts";
import { look, type Session } from "../session.ts";
import { runOnManager } from "../submit.ts";

/** A device as it was before the unmount. A loop device that is set free may be given to another image at once. */
export interface Watched {
  readonly device: BlockDevice;
  readonly image: string | undefined;
  readonly diskseq: string | undefined;
}

export function watch(device: BlockDevice): Watched {
  const { disk } = device;
  return { device, image: disk.backingFile, diskseq: disk.attribute("diskseq") };
}

/**
 * Checks with the kernel that devices which are no longer mounted here are free. mountinfo cannot tell: it does not
 * show other namespaces, nor a mount that was detached while in use. Gives the error to report if one is held.
 */
export async function findHeld(
  session: Session,
  watched: readonly Watched[],
  patient: boolean,
): Promise<StcError | undefined> {
  if (await eventually(() => !watched.some(isHeld), patient ? undefined : 0)) return undefined;
  const seen = look(session);
  const held = watched
    .filter(isHeld)
    .map(({ device }) => device)
    .filter((device) => !seen.ofDevices([device]).some((attachment) => attachment.state === "mounted"));
  if (held.length === 0) return undefined;
  const message = `${held.map((device) => device.path).join(", ")} is still in use, and not yet safe to remove`;
  const holders = await holdersOfDevices(held, seen.table);
  return inUseError(message, holders, "It is released when the last of its users has ended.");
}

/**
 * Detaches the loop devices that do not go by themselves. One that does may have been given to another image by the
 * time that losetup runs.
 */
export async function detachLoops(session: Session, loops: readonly Watched[]): Promise<boolean> {
  const attached = loops
    .filter((loop) => isSameMedium(loop) && !clearsItself(loop.device))
    .map(({ device }) => device.node);
  if (attached.length > 0) await runOnManager(session, ["losetup", "--detach", ...attached]);
  return attached.length > 0;
}

function isHeld(watched: Watched): boolean {
  const { device, image } = watched;
  if (!isSameMedium(watched)) return false;
  // Swap, a mapping or a partition claims a device by right, and none of them is a mount of it.
  if (device.holders.length > 0 || activeSwaps().some((path) => path === device.node)) return false;
  if (image !== undefined && !device.isPartition && clearsItself(device)) return true;
  return device.partitions.length === 0 && device.isClaimed() === true;
}

function isSameMedium({ device, image, diskseq }: Watched): boolean {
  const { disk } = device;
  return disk.backingFile === image && disk.attribute("diskseq") === diskseq;
}

function clearsItself(loop: BlockDevice): boolean {
  return loop.attribute("loop/autoclear") === "1";
}
