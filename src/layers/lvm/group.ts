import { StcError } from "../../base/error.ts";
import { formatSize } from "../../base/size.ts";
import { BlockDevice, uniqueDevices } from "../../probe/block-device.ts";
import { signatureOfFile, signaturesOf } from "../../probe/signature.ts";
import type { LayerBuilder } from "../opened.ts";
import { copyError } from "../same-uuid.ts";
import { isTemporary } from "../snapshot-store.ts";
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
export async function groupOn(device: BlockDevice, builder: LayerBuilder): Promise<VolumeGroup> {
  const read = async (devices: readonly BlockDevice[]): Promise<VolumeGroup> => {
    const [group] = await readVolumeGroups(devices.map((one) => builder.stablePath(one)));
    if (!group) throw new StcError("incomplete", "it is an LVM physical volume that is in no group that LVM shows");
    return group;
  };
  const alone = await read([device]);
  // The other disks of a snapshot's group must not be written to.
  if (isTemporary(device)) return alone;
  const found = alone.missing.length > 0 ? await signaturesOf(BlockDevice.all(), true) : [];
  const others = [...found].filter(([other, { uuid = "" }]) => alone.missing.includes(uuid) && !isTemporary(other));
  const group = others.length > 0 ? await read([device, ...others.map(([other]) => other)]) : alone;
  const isOwn = ({ devnum }: BlockDevice): boolean => group.devices.some((own) => own.devnum === devnum);
  const elsewhere = BlockDevice.all()
    .filter((mapping) => mapping.attribute("dm/uuid")?.startsWith(group.mappingUuid))
    .flatMap(physicalVolumesBelow)
    .find((lower) => !isOwn(lower));
  if (elsewhere) throw copyError(`the active volume group ${group.name} on ${elsewhere.path}`);
  return group;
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

async function isSwap({ start, size }: LogicalVolume): Promise<boolean> {
  const range = start && [`--offset=${start.offset}`, `--size=${Math.min(size, 2 ** 20)}`];
  const signature = start && (await signatureOfFile(start.path, range).catch(() => undefined));
  return /^(swap|swsuspend)$/.test(signature?.type ?? "");
}
