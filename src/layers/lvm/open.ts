import { StcError } from "../../base/error.ts";
import { formatSize } from "../../base/size.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { mappingNamed } from "../../probe/mapping.ts";
import { hasTransientUnit } from "../../probe/unit-files.ts";
import type { LayerBuilder, Opened } from "../builder.ts";
import { type Base, deviceLayerName } from "../layer-unit.ts";
import { volumeMapping } from "./names.ts";
import { type LogicalVolume, readVolumeGroups, type VolumeGroup } from "./report.ts";
import { groupLayer, volumeLayer } from "./units.ts";

export interface VolumeSpec {
  /** A physical volume of the group, or the group's name. */
  readonly group: BlockDevice | string;
  /** NAME or GROUP/NAME. It may be left out if there is only one. */
  readonly volume: string | undefined;
  readonly degraded: boolean;
}

/** Activates a logical volume, or finds it active. `below` are the units that it must wait for. */
export async function openVolume(builder: LayerBuilder, wanted: VolumeSpec, below: readonly string[]): Promise<Opened> {
  const { context } = builder;
  if (context.dryRun && builder.hasStarted(below) && typeof wanted.group === "string" && wanted.volume) {
    return activate(builder, wanted.group, wanted.volume, { paths: [], requires: below }, wanted.degraded);
  }
  builder.requireRoot();
  const groups = await readVolumeGroups();
  const group = chooseGroup(groups, wanted);
  const requires = [...new Set([...below, ...group.devices.flatMap((device) => builder.unitsBelow(device))])];
  const isOurs =
    builder.hasStarted(requires) || hasTransientUnit(deviceLayerName("vg", group.name), context.host.scope);
  let base = { paths: group.devices.map((device) => builder.stablePath(device)), requires };
  if (groups.filter(({ name }) => name === group.name).length > 1) {
    throw new StcError("ambiguous", `two volume groups are named ${group.name}`, {
      remedy: "Rename one, by its UUID, with vgrename.",
    });
  }
  // Before any refusal: udev may have activated the group already, and only this layer undoes that.
  if (isOurs) {
    const unit = groupLayer(base, group.name);
    await builder.startUnit(unit);
    base = { ...base, requires: [unit.name] };
  }

  const volume = chooseVolume(group, wanted.volume);
  const active = mappingNamed(volumeMapping(group.name, volume.name));
  if (active && active.attribute("dm/uuid") !== volume.mappingUuid) {
    throw new StcError("conflict", `${active.path} belongs to another volume of that name`);
  }
  if (active && !isOurs) return builder.useDevice(active, requires);
  if (volume.partial && !wanted.degraded) {
    throw new StcError("incomplete", `${group.name}/${volume.name} lacks a physical volume`, {
      details: group.devices.map(({ path }) => `here: ${path}`),
      remedy: "Plug in or open the rest first; stc.conf can describe such a stack. A mirror may start with --degraded.",
    });
  }
  return activate(builder, group.name, volume.name, base, wanted.degraded);
}

function activate(builder: LayerBuilder, group: string, name: string, base: Base, degraded: boolean): Promise<Opened> {
  const mapping = volumeMapping(group, name);
  return builder.startDevice(volumeLayer(base, group, name, degraded), `/dev/mapper/${mapping}`, async () =>
    mappingNamed(mapping),
  );
}

function chooseGroup(groups: readonly VolumeGroup[], { group: wanted }: VolumeSpec): VolumeGroup {
  const byName = typeof wanted === "string";
  const group = groups.find(({ name, devices }) =>
    byName ? name === wanted : devices.some(({ devnum }) => devnum === wanted.devnum),
  );
  if (group) return group;
  throw new StcError(
    "incomplete",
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
  if (volumes.length === 0) throw new StcError("invalid-argument", `the volume group ${group} has no logical volume`);
  throw new StcError(
    "ambiguous",
    `the volume group ${group} has ${first ? `${volumes.length} logical volumes` : `no volume ${wanted}`}`,
    {
      details: volumes.map(({ name, size }) => `${group}/${name}  ${formatSize(size)}`),
      remedy: first && `Pick one, as in --volume=${first.name}.`,
    },
  );
}
