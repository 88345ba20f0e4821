import { StcError } from "../../base/error.ts";
import { formatSize } from "../../base/size.ts";
import { BlockDevice, uniqueDevices } from "../../probe/block-device.ts";
import { signatureOfFile, signaturesOf } from "../../probe/signature.ts";
import { isTemporary } from "../../probe/snapshots.ts";
import type { Source } from "../../probe/source.ts";
import { beginningWith } from "../foresee.ts";
import type { LayerBuilder, Opened, WantedMembers } from "../opened.ts";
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

/** A group, and those of its physical volumes that were found on the given disks. */
export interface FoundGroup {
  readonly group: VolumeGroup;
  readonly others: readonly Opened[];
}

/** The group that this very device belongs to, whatever other devices have its name or UUID. */
export async function groupOn(own: Opened, builder: LayerBuilder): Promise<FoundGroup> {
  const { source } = own;
  const alone = await readGroup([source], builder);
  const others = alone.missing.length > 0 ? await otherPhysicalVolumes(own, alone, builder) : [];
  const group = others.length > 0 ? await readGroup([source, ...others.map((other) => other.source)], builder) : alone;
  if (isInSnapshot(source)) return { group, others };

  const isOwn = ({ devnum }: BlockDevice): boolean => group.devices.some((one) => one.devnum === devnum);
  const elsewhere = BlockDevice.all()
    .filter((mapping) => mapping.attribute("dm/uuid")?.startsWith(group.mappingUuid))
    .flatMap(physicalVolumesBelow)
    .find((lower) => !isOwn(lower));
  if (elsewhere) throw copyError(`the active volume group ${group.name} on ${elsewhere.path}`);
  return { group, others };
}

/** The group on these physical volumes and no others. */
export async function readGroup(sources: readonly Source[], builder: LayerBuilder): Promise<VolumeGroup> {
  const devices = sources.flatMap(({ device }) => device ?? []);
  const [group] =
    devices.length === sources.length
      ? await readVolumeGroups(devices.map((device) => builder.stablePath(device)))
      : [groupInMetadata(sources)];
  if (!group) throw new StcError("incomplete", "it is an LVM physical volume that is in no group that LVM shows");
  return group;
}

export function missingFrom({ missing }: VolumeGroup): WantedMembers {
  return {
    type: "LVM2_member",
    count: missing.length,
    belongs: ({ signature }) => missing.includes(signature?.uuid ?? ""),
  };
}

async function otherPhysicalVolumes(own: Opened, group: VolumeGroup, { members }: LayerBuilder): Promise<Opened[]> {
  if (members?.isExclusive) return members.find(own, missingFrom(group));
  // The other disks of a snapshot's group must not be written to.
  if (isInSnapshot(own.source)) return [];
  return [...(await signaturesOf(BlockDevice.all(), true))]
    .map(
      ([device, signature]): Opened => ({
        source: { kind: "device", what: device.path, device, signature },
        requires: [],
      }),
    )
    .filter(({ source }) => missingFrom(group).belongs(source) && !isInSnapshot(source));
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
  // An only volume is probed once it is active.
  if (wanted === undefined && all[0] && all.length === 1) return all[0];
  const volumes = await withoutSwap(all);
  const [first] = volumes;
  if (!first) throw new StcError("invalid-argument", `the volume group ${group} has no logical volume to mount`);
  const used = wanted === undefined && volumes.length > 1 ? await withoutEmpty(volumes) : volumes;
  const [example = first] = used;
  if (wanted === undefined && used.length === 1) return example;
  const finding = wanted === undefined ? `${volumes.length} logical volumes` : `no volume ${wanted}`;
  throw new StcError("ambiguous", `the volume group ${group} has ${finding}`, {
    details: volumes.map((volume) => `${group}/${volume.name}  ${formatSize(volume.size)}`),
    remedy:
      wanted === undefined
        ? `Pick one, as in --volume=${example.name}. For the whole of an installed system, add --tree.`
        : undefined,
  });
}

/** A NAS keeps a volume in reserve that holds nothing. One whose start cannot be found may hold anything. */
async function withoutEmpty(volumes: readonly LogicalVolume[]): Promise<LogicalVolume[]> {
  const found = await Promise.all(
    volumes.map(({ start }) => start && signatureOfFile(start.path, start).catch(() => undefined)),
  );
  return volumes.filter((_volume, index) => {
    const signature = found[index];
    return !signature || Object.values(signature).some((value) => value !== undefined);
  });
}

export async function withoutSwap(volumes: readonly LogicalVolume[]): Promise<LogicalVolume[]> {
  const areSwap = await Promise.all(volumes.map(isSwap));
  return volumes.filter((_volume, index) => !areSwap[index]);
}

async function isSwap({ start }: LogicalVolume): Promise<boolean> {
  return /^(swap|swsuspend)$/.test((await beginningWith(start)).signature?.type ?? "");
}
