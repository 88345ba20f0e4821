import type { Obstacle } from "../base/obstacle.ts";
import { isRoot } from "../base/root.ts";
import type { BlockDevice } from "../probe/block-device.ts";
import { identifyDevice } from "./devices.ts";

/** A mapping or an array, with one device that it is built on. */
export type Joint = readonly [upper: BlockDevice, lower: BlockDevice];

/**
 * Walks all that the boot must set up for these devices: what they are built on, and what their layers wait for too,
 * such as the other disks of a volume group. Gives the joints, the lowest first. Only root can ask the layers.
 */
export async function stackAtBoot(
  devices: readonly BlockDevice[],
): Promise<{ joints: Joint[]; obstacles: Obstacle[] }> {
  const [joints, obstacles, seen] = [[] as Joint[], [] as Obstacle[], new Set<string>()];
  const walk = async ({ disk }: BlockDevice): Promise<void> => {
    if (seen.has(disk.devnum)) return;
    seen.add(disk.devnum);
    const found = identifyDevice(disk);
    const own = found && isRoot() ? await found.kind.atBoot?.(disk, found.identity) : undefined;
    for (const lower of disk.slaves) {
      await walk(lower);
      joints.push([disk, lower]);
    }
    for (const other of own?.further ?? []) await walk(other);
    obstacles.push(...(own?.obstacles ?? []));
  };
  for (const device of devices) await walk(device);
  return { joints, obstacles };
}
