import type { Context } from "../../jobs/context.ts";
import { stopUnit } from "../../jobs/release.ts";
import { submit } from "../../jobs/submit.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import type { TaggedDevice } from "../../probe/tag.ts";
import { hasTransientUnit } from "../../probe/unit-files.ts";
import { handledName, handledUnit } from "../../stack/hold-units.ts";
import { escapeName, unescapeName } from "../../systemd/unit/name.ts";
import { listSetting } from "../../systemd/unit/setting.ts";

// udev reports a change after every write to a device. A unit that ends with the device remembers which medium has
// been dealt with, so that such an event neither arms it again nor starts its services again.

export interface Arrival {
  /** Changes when a medium is put into a drive or a reader. */
  readonly diskseq: string;
  /** Changes when it is formatted. */
  readonly content: string;
  readonly mountPoints: readonly string[];
}

export function arrivalOf({ device, signature }: TaggedDevice, mountPoints: readonly string[] = []): Arrival {
  const diskseq = device.hasMedium ? (device.disk.attribute("diskseq") ?? "") : "none";
  return { diskseq, content: `${signature.type} ${signature.uuid}`, mountPoints };
}

export async function recordedArrival({ manager }: Context, { node }: BlockDevice): Promise<Arrival | undefined> {
  if (!hasTransientUnit(handledName(node), "system")) return undefined;
  const [variable] = await manager.property<string[]>(handledName(node), "Service", "Environment");
  return variable === undefined ? undefined : JSON.parse(unescapeName(variable.replace("ARRIVAL=", "")));
}

/** Gives false if another call has recorded it first. */
export function recordArrival(context: Context, { node }: BlockDevice, arrival: Arrival): Promise<boolean> {
  const unit = handledUnit(node, [node]);
  const record = listSetting("service", "Environment", [`ARRIVAL=${escapeName(JSON.stringify(arrival))}`]);
  return submit(context, [{ ...unit, settings: [...unit.settings, record] }]);
}

export async function forgetArrival(context: Context, { node }: BlockDevice): Promise<void> {
  await stopUnit(context, handledName(node));
}
