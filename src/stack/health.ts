import type { Trouble } from "../base/trouble.ts";
import type { Signature } from "../formats/signature.ts";
import { BlockDevice } from "../probe/block-device.ts";
import { DISK_GONE } from "../probe/file-system-troubles.ts";
import { listFolder, statPath } from "../probe/files.ts";
import { signaturesOf } from "../probe/signature.ts";
import { identifyDevice } from "./devices.ts";

/** Whether a device that is still set up has lost what it needs to hold its data. */
export function isDefunct(device: BlockDevice): boolean {
  const { disk } = device;
  if (!statPath(device.sysPath)) return true;
  const remaining = remainingBelow(disk);
  const own = identifyDevice(disk)?.kind.isDefunct?.(disk, remaining);
  const needed = Math.max(listFolder(`${disk.sysPath}/slaves`).length, disk.name.startsWith("dm-") ? 1 : 0);
  return own ?? (disk.isGone || remaining.length < needed);
}

/** Asks the layer of a device, and each layer below it. */
export async function layerTroubles(device: BlockDevice, mayAsk: boolean): Promise<Trouble[]> {
  if (isDefunct(device)) return [DISK_GONE];
  const remaining = remainingBelow(device.disk);
  const own = (await identifyDevice(device.disk)?.kind.troubles?.(device.disk, remaining, mayAsk)) ?? [];
  const below = await Promise.all(remaining.map((lower) => layerTroubles(lower, mayAsk)));
  return [...new Map([...own, ...below.flat()].map((trouble) => [trouble.cause, trouble])).values()];
}

/** The defunct devices of layers at and below a device. */
export function defunctLayers(device: BlockDevice): BlockDevice[] {
  const { disk } = device;
  return identifyDevice(disk) && isDefunct(disk) ? [disk, ...disk.slaves.flatMap(defunctLayers)] : [];
}

/** The disks that are here now, and that may be those which these layers have lost. */
export async function returnedDisks(layers: readonly BlockDevice[]): Promise<BlockDevice[]> {
  const present = [...(await signaturesOf(BlockDevice.all()))].filter(([disk]) => !isDefunct(disk));
  const fits = (signature: Signature): boolean =>
    layers.some((layer) => identifyDevice(layer)?.kind.mayBeBuiltOn?.(layer, signature));
  return present.flatMap(([disk, signature]) =>
    fits(signature) && !disk.holders.some((upper) => layers.some(({ devnum }) => devnum === upper.devnum)) ? disk : [],
  );
}

/** A link in sysfs may lead to a disk that is gone, and another disk may have its name by now. */
function remainingBelow(disk: BlockDevice): BlockDevice[] {
  return disk.slaves.filter(
    (lower) => statPath(`${disk.sysPath}/slaves/${lower.name}`) !== undefined && !isDefunct(lower),
  );
}
