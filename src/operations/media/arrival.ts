import type { Context } from "../../jobs/context.ts";
import { submit } from "../../jobs/submit.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { listFolder } from "../../probe/files.ts";
import type { TaggedDevice } from "../../probe/tag.ts";
import { transientFolder } from "../../probe/unit-files.ts";
import { handledUnit } from "../../stack/hold-units.ts";
import { escapePath, unescapePath } from "../../systemd/unit/name.ts";
import { listSetting } from "../../systemd/unit/setting.ts";

// udev reports a change after every write to a device, also by fsck. A unit that ends with the device remembers which
// medium has been dealt with, so that such an event neither arms it again nor starts its services again.

export interface Arrival {
  readonly unit: string;
  /** Whether that medium is still in its drive or reader, though it may have been formatted since. */
  readonly isInPlace: boolean;
  readonly mountPoints: readonly string[];
}

/**
 * The name says which medium it is: the kernel counts diskseq up for each one that is put in. The udev rule spells the
 * same name, and starts no process for a change if the unit exists.
 */
export function arrivalUnitName({ device, signature: { type = "", uuid = "" } }: TaggedDevice): string {
  return `${mediumPrefix(device)}${`${type}-${uuid}`.replace(/[^\w-]/g, "_").slice(0, 100)}.service`;
}

export async function recordedArrivals({ manager }: Context, device: BlockDevice): Promise<Arrival[]> {
  const units = listFolder(transientFolder("system")).filter((name) => name.startsWith(`stc-seen-${device.name}-`));
  const arrivals = units.map(async (unit) => {
    const variables = await manager.property<string[]>(unit, "Service", "Environment");
    const mountPoints = variables.map((variable) => unescapePath(variable.replace(/^\w+=/, "")));
    return { unit, isInPlace: device.hasMedium && unit.startsWith(mediumPrefix(device)), mountPoints };
  });
  return Promise.all(arrivals);
}

/** Gives false if another call has recorded it first. */
export function recordArrival(
  context: Context,
  medium: TaggedDevice,
  mountPoints: readonly string[],
): Promise<boolean> {
  const { node } = medium.device;
  const unit = handledUnit(node, [node]);
  const variables = mountPoints.map((where, index) => `WHERE_${index}=${escapePath(where)}`);
  const settings = [...unit.settings, listSetting("service", "Environment", variables)];
  return submit(context, [{ ...unit, name: arrivalUnitName(medium), settings }]);
}

function mediumPrefix({ name, disk }: BlockDevice): string {
  return `stc-seen-${name}-${disk.attribute("diskseq") ?? ""}-`;
}
