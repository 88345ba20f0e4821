import { type Base, deviceLayerName } from "../../plan/device-layer.ts";
import { loopLayerName } from "../../plan/loop.ts";
import { arrayPath } from "../../plan/raid.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { mappingOf } from "../../probe/mapping.ts";
import { type Signature, signatureOfDevice, signatureOfFile } from "../../probe/signature.ts";
import type { Source } from "../../probe/source.ts";
import { hasTransientUnit } from "../../probe/unit-files.ts";
import { pathUnitName } from "../../unit/name.ts";
import { splitMapping } from "../../unit/volume-name.ts";
import type { Session } from "../session.ts";

/** Something to build on, and the units that provide it. */
export interface Footing {
  readonly source: Source;
  readonly requires: readonly string[];
}

/** The unit of ours that made a device, if there is one. */
export function ownLayer(device: BlockDevice, { host }: Session): string | undefined {
  const mapping = mappingOf(device.disk);
  if (!mapping || mapping.kind === "other") return undefined;
  const name =
    mapping.kind === "loop"
      ? loopLayerName(mapping.identity, device.disk.readOnly)
      : deviceLayerName(mapping.kind, mapping.identity);
  return hasTransientUnit(name, host.scope) ? name : undefined;
}

/** The unit that stands for a device: the layer that made it, or else its device unit. */
export function unitOfDevice(device: BlockDevice, session: Session): string {
  return ownLayer(device, session) ?? pathUnitName(device.path, "device");
}

/** The nearest units of ours at or below a device. */
export function layersUnder(device: BlockDevice, session: Session): string[] {
  const own = ownLayer(device, session);
  if (own) return [own];
  const mapping = mappingOf(device);
  const group = mapping?.kind === "lv" ? deviceLayerName("vg", splitMapping(mapping.identity)[0]) : "";
  if (group && hasTransientUnit(group, session.host.scope)) return [group];
  return [...new Set(device.disk.slaves.flatMap((lower) => layersUnder(lower, session)))];
}

export function baseOf({ source, requires }: Footing): Base {
  return { paths: [source.link ?? source.what], requires };
}

/** A path that means the same device after it has been closed and opened again. */
export function lastingPath(device: BlockDevice): string {
  const mapping = mappingOf(device.disk);
  if (mapping?.kind !== "raid") return device.path;
  return arrayPath(mapping.identity) + (device.isPartition ? `-part${device.attribute("partition")}` : "");
}

/** blkid goes first: udev's record of a mapping's number may still be that of an earlier one. */
export async function sourceOf(device: BlockDevice, known?: Signature): Promise<Source> {
  const signature = known ?? (await signatureOfFile(device.node)) ?? (await signatureOfDevice(device));
  return { kind: "device", what: lastingPath(device), device, signature, readOnly: device.readOnly };
}
