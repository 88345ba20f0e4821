import { lstatSync } from "node:fs";
import type { BlockDevice } from "./block-device.ts";
import { attempt, listFolder, processFolders, readLink } from "./files.ts";
import { locksOn, readLocksSync } from "./locks.ts";

/** Whether a program such as mkfs, fdisk or dd is at work on a device that is not mounted, or on its whole disk. */
export function isBeingWritten(device: BlockDevice): boolean {
  const nodes = [device.node, device.disk.node];
  const isWriter = (link: string): boolean =>
    nodes.includes(readLink(link) ?? "") && ((attempt(() => lstatSync(link).mode) ?? 0) & 0o200) !== 0;

  return (
    device.isClaimed() === true ||
    isLocked(device.disk) ||
    processFolders().some((folder) => listFolder(`${folder}/fd`).some((number) => isWriter(`${folder}/fd/${number}`)))
  );
}

/** An exclusive flock(2) on the disk's node is how `udevadm lock` and util-linux's --lock ask others to keep off. */
function isLocked({ node }: BlockDevice): boolean {
  return locksOn(readLocksSync(), [node]).some(({ kind, isExclusive }) => kind === "FLOCK" && isExclusive);
}
