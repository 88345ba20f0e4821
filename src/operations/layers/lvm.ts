import { StcError } from "../../error.ts";
import { type Base, deviceLayerName } from "../../plan/device-layer.ts";
import { groupLayer, volumeLayer } from "../../plan/lvm.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { type LogicalVolume, readVolumeGroups, type VolumeGroup } from "../../probe/lvm.ts";
import { mappingNamed } from "../../probe/mapping.ts";
import { hasTransientUnit } from "../../probe/unit-files.ts";
import { formatSize } from "../../size.ts";
import { volumeMapping } from "../../unit/volume-name.ts";
import { type Footing, lastingPath, layersUnder } from "./footing.ts";
import type { Scaffold } from "./scaffold.ts";

export interface VolumeWish {
  /** A physical volume of the group, or the group's name. */
  readonly group: BlockDevice | string;
  /** NAME or GROUP/NAME. It may be left out if there is only one. */
  readonly volume: string | undefined;
  readonly degraded: boolean;
}

/** Activates a logical volume, or finds it active. `below` are the units that it must wait for. */
export async function openVolume(scaffold: Scaffold, wish: VolumeWish, below: readonly string[]): Promise<Footing> {
  const { session } = scaffold;
  if (session.dryRun && scaffold.hasRaised(below) && typeof wish.group === "string" && wish.volume) {
    return activate(scaffold, wish.group, wish.volume, { paths: [], requires: below }, wish.degraded);
  }
  scaffold.requireRoot();
  const groups = await readVolumeGroups();
  const group = chooseGroup(groups, wish);
  const requires = [...new Set([...below, ...group.devices.flatMap((device) => layersUnder(device, session))])];
  const isOurs =
    scaffold.hasRaised(requires) || hasTransientUnit(deviceLayerName("vg", group.name), session.host.scope);
  let base = { paths: group.devices.map(lastingPath), requires };
  if (groups.filter(({ name }) => name === group.name).length > 1) {
    throw new StcError(`two volume groups are named ${group.name}`, {
      remedy: "Rename one, by its UUID, with vgrename.",
    });
  }
  // Before any refusal: udev may have activated the group already, and only this layer undoes that.
  if (isOurs) {
    const unit = groupLayer(base, group.name);
    await scaffold.raise(unit);
    base = { ...base, requires: [unit.name] };
  }

  const volume = chooseVolume(group, wish.volume);
  const active = mappingNamed(volumeMapping(group.name, volume.name));
  if (active && active.attribute("dm/uuid") !== volume.mappingUuid) {
    throw new StcError(`${active.path} belongs to another volume of that name`);
  }
  if (active && !isOurs) return scaffold.standOn(active, requires);
  if (volume.partial && !wish.degraded) {
    throw new StcError(`${group.name}/${volume.name} lacks a physical volume`, {
      details: group.devices.map(({ path }) => `here: ${path}`),
      remedy: "Plug in or open the rest first; stc.conf can describe such a stack. A mirror may start with --degraded.",
    });
  }
  return activate(scaffold, group.name, volume.name, base, wish.degraded);
}

function activate(scaffold: Scaffold, group: string, name: string, base: Base, degraded: boolean): Promise<Footing> {
  const mapping = volumeMapping(group, name);
  return scaffold.raiseDevice(volumeLayer(base, group, name, degraded), `/dev/mapper/${mapping}`, async () =>
    mappingNamed(mapping),
  );
}

function chooseGroup(groups: readonly VolumeGroup[], { group: wanted }: VolumeWish): VolumeGroup {
  const byName = typeof wanted === "string";
  const group = groups.find(({ name, devices }) =>
    byName ? name === wanted : devices.some(({ devnum }) => devnum === wanted.devnum),
  );
  if (group) return group;
  throw new StcError(
    byName
      ? `no disk of the volume group ${wanted} is here`
      : "it is an LVM physical volume that is in no group that LVM shows",
  );
}

function chooseVolume({ name: group, volumes }: VolumeGroup, wanted: string | undefined): LogicalVolume {
  const [first, ...others] = volumes.filter(
    ({ name }) => wanted === undefined || [name, `${group}/${name}`].includes(wanted),
  );
  if (first && others.length === 0) return first;
  if (volumes.length === 0) throw new StcError(`the volume group ${group} has no logical volume`);
  throw new StcError(
    `the volume group ${group} has ${first ? `${volumes.length} logical volumes` : `no volume ${wanted}`}`,
    {
      details: volumes.map(({ name, size }) => `${group}/${name}  ${formatSize(size)}`),
      remedy: first && `Pick one, as in --volume=${first.name}.`,
    },
  );
}
