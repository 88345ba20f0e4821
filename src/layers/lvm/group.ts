import { StcError } from "../../base/error.ts";
import { formatSize } from "../../base/size.ts";
import type { Signature } from "../../formats/signature.ts";
import { BlockDevice, uniqueDevices } from "../../probe/block-device.ts";
import { signaturesOf } from "../../probe/signature.ts";
import { isTemporary } from "../../probe/snapshots.ts";
import type { Source } from "../../probe/source.ts";
import { beginningWith } from "../foresee.ts";
import type { LayerBuilder } from "../opened.ts";
import { copyError } from "../same-uuid.ts";
import { groupInMetadata } from "./metadata.ts";
import { type LogicalVolume, readVolumeGroups, type VolumeGroup } from "./report.ts";

/** The one group of this name among the devices that LVM may use. */
export async function groupNamed(name: string): Promise<VolumeGroup> {
  const [group, other] = (await readVolumeGroups()).filter((one) => one.name === name);
  if (!group) throw new StcError("incomplete", `no disk of the volume group ${name} is here`);
  if (!other) return group;
  throw new StcError("ambiguous", `two volume groups are named ${name}`, {
    remedy: "Rename one, by its UUID, with vgrename.",
  });
}

/** The group that this very device belongs to, whatever other devices have its name or UUID. */
export async function groupOn(source: Source, builder: LayerBuilder): Promise<VolumeGroup> {
  const { device, content, signature } = source;
  const read = async (others: ReadonlyMap<BlockDevice, Signature>): Promise<VolumeGroup> => {
    const [group] = device
      ? await readVolumeGroups([device, ...others.keys()].map((one) => builder.stablePath(one)))
      : [content && groupInMetadata(content, signature?.uuid, others)];
    if (!group) throw new StcError("incomplete", "it is an LVM physical volume that is in no group that LVM shows");
    return group;
  };
  const alone = await read(new Map());
  // The other disks of a snapshot's group must not be written to.
  if (isInSnapshot(source)) return alone;
  const found = alone.missing.length > 0 ? await signaturesOf(BlockDevice.all(), true) : [];
  const others = [...found].filter(([other, { uuid = "" }]) => alone.missing.includes(uuid) && !isTemporary(other));
  const group = others.length > 0 ? await read(new Map(others)) : alone;
  const isOwn = ({ devnum }: BlockDevice): boolean => group.devices.some((own) => own.devnum === devnum);
  const elsewhere = BlockDevice.all()
    .filter((mapping) => mapping.attribute("dm/uuid")?.startsWith(group.mappingUuid))
    .flatMap(physicalVolumesBelow)
    .find((lower) => !isOwn(lower));
  if (elsewhere) throw copyError(`the active volume group ${group.name} on ${elsewhere.path}`);
  return group;
}

export function isInSnapshot({ device, throwAway }: Source): boolean {
  return device ? isTemporary(device) : throwAway === true;
}

/** Snapshots, mirrors and pools have mappings of LVM's own in between. */
export function physicalVolumesBelow(volume: BlockDevice): BlockDevice[] {
  const group = (device: BlockDevice): string | undefined => device.attribute("dm/uuid")?.slice(0, "LVM-".length + 32);
  return uniqueDevices(
    volume.slaves.flatMap((lower) => (group(lower) === group(volume) ? physicalVolumesBelow(lower) : lower)),
  );
}

/** The volume that is asked for, or the only one. Swap is no choice. `hasOtherName` allows any group in GROUP/NAME. */
export async function chooseVolume(
  { name: group, volumes: all }: VolumeGroup,
  wanted: string | undefined,
  hasOtherName: boolean,
): Promise<LogicalVolume> {
  const name = hasOtherName ? wanted?.replace(/^.*\//, "") : wanted;
  const named = all.find((volume) => name === volume.name || name === `${group}/${volume.name}`);
  if (named) return named;
  const areSwap = await Promise.all(all.map(isSwap));
  const volumes = all.filter((_volume, index) => !areSwap[index]);
  const [first] = volumes;
  if (!first) throw new StcError("invalid-argument", `the volume group ${group} has no logical volume to mount`);
  if (wanted === undefined && volumes.length === 1) return first;
  const finding = wanted === undefined ? `${volumes.length} logical volumes` : `no volume ${wanted}`;
  throw new StcError("ambiguous", `the volume group ${group} has ${finding}`, {
    details: volumes.map((volume) => `${group}/${volume.name}  ${formatSize(volume.size)}`),
    remedy: wanted === undefined ? `Pick one, as in --volume=${first.name}.` : undefined,
  });
}

async function isSwap({ start }: LogicalVolume): Promise<boolean> {
  return /^(swap|swsuspend)$/.test((await beginningWith(start)).signature?.type ?? "");
}
