import type { Signature } from "../formats/signature.ts";
import type { Context } from "../jobs/context.ts";
import type { DeviceDescription, DeviceKind } from "../layers/layer.ts";
import { deviceLayerName } from "../layers/layer-unit.ts";
import { LAYERS } from "../layers/list.ts";
import type { BlockDevice } from "../probe/block-device.ts";
import { mappingName, removeMappingCommand } from "../probe/mapping.ts";
import { signatureOfDevice, signatureOfFile } from "../probe/signature.ts";
import type { Source } from "../probe/source.ts";
import { hasTransientUnit } from "../probe/unit-files.ts";
import { pathUnitName } from "../systemd/unit/name.ts";

export interface IdentifiedDevice {
  readonly kind: DeviceKind;
  readonly identity: string;
}

/** A mapping that no layer knows, such as multipath's. It can be shown and closed, but stc never opens one. */
const OTHER_MAPPING: DeviceKind = {
  kind: "mapping",
  identify: (device) => mappingName(device, /^/),
  describe: () => ({ kind: "mapping" }),
  // Any one path of a multipath map reaches the whole disk.
  isDefunct: (device, remaining) => (mappingName(device, /^mpath-/) === undefined ? undefined : remaining.length === 0),
  closeCommand: (_device, name) => removeMappingCommand(name),
};

/** Undefined for a disk, and for any partition. */
export function identifyDevice(device: BlockDevice): IdentifiedDevice | undefined {
  for (const kind of device.isPartition ? [] : [...LAYERS, OTHER_MAPPING]) {
    const identity = kind.identify(device);
    if (identity !== undefined) return { kind, identity };
  }
  return undefined;
}

export function describeDevice(device: BlockDevice): DeviceDescription | undefined {
  const found = identifyDevice(device);
  return found?.kind.describe(device, found.identity);
}

/** The unit of ours that made a device, if there is one. */
export function ownLayer(device: BlockDevice, { host }: Context): string | undefined {
  const found = identifyDevice(device.disk);
  if (found?.kind.unitOf) return found.kind.unitOf(device.disk);
  const name = found && deviceLayerName(found.kind.kind, found.identity);
  return name && hasTransientUnit(name, host.scope) ? name : undefined;
}

/** The unit that stands for a device: the layer that made it, or else its device unit. */
export function unitOfDevice(device: BlockDevice, context: Context): string {
  return ownLayer(device, context) ?? pathUnitName(device.path, "device");
}

/** The nearest units of ours at or below a device. */
export function layersUnder(device: BlockDevice, context: Context): string[] {
  const own = ownLayer(device, context);
  if (own) return [own];
  const group = describeDevice(device)?.groupUnit;
  if (group && hasTransientUnit(group, context.host.scope)) return [group];
  return [...new Set(device.disk.slaves.flatMap((lower) => layersUnder(lower, context)))];
}

/** A path that means the same device after it has been closed and opened again. */
export function stablePath(device: BlockDevice): string {
  const found = identifyDevice(device.disk);
  return found?.kind.stablePath?.(device, found.identity) ?? device.path;
}

/** blkid goes first: udev's record of a mapping's number may still be that of an earlier one. */
export async function sourceOf(device: BlockDevice, known?: Signature): Promise<Source> {
  const signature = known ?? (await signatureOfFile(device.node)) ?? (await signatureOfDevice(device));
  return { kind: "device", what: stablePath(device), device, signature, readOnly: device.readOnly };
}
