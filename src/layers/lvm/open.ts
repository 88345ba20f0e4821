import { StcError } from "../../base/error.ts";
import { mappingNamed } from "../../probe/mapping.ts";
import type { Source } from "../../probe/source.ts";
import { pathsOfLayer } from "../../probe/unit-files.ts";
import { beginningWith, type Foreseen } from "../foresee.ts";
import { type Base, deviceLayerName } from "../layer-unit.ts";
import type { LayerBuilder, Opened } from "../opened.ts";
import { BESIDE_REMEDY } from "../same-uuid.ts";
import { temporaryName } from "../snapshot-store.ts";
import { chooseVolume, groupNamed, groupOn, isInSnapshot } from "./group.ts";
import { volumeMapping } from "./names.ts";
import { type Activation, groupLayer, renamedGroupLayer, volumeLayer } from "./units.ts";

export interface VolumeSpec {
  /** A physical volume of the group, or the group's name. */
  readonly group: Source | string;
  /** NAME or GROUP/NAME. It may be left out if there is only one. */
  readonly volume: string | undefined;
  readonly degraded: boolean;
}

/** Activates a logical volume, or finds it active. `below` are the units that it must wait for. */
export async function openVolume(builder: LayerBuilder, wanted: VolumeSpec, below: readonly string[]): Promise<Opened> {
  const { context } = builder;
  if (context.dryRun && builder.hasStarted(below) && typeof wanted.group === "string" && wanted.volume) {
    return activate(builder, { paths: [], requires: below }, { ...wanted, group: wanted.group, name: wanted.volume });
  }
  const source = typeof wanted.group === "string" ? undefined : wanted.group;
  const planned = source?.kind === "planned" ? [source.what] : [];
  if (planned.length === 0) builder.requireRoot();
  let group = typeof wanted.group === "string" ? await groupNamed(wanted.group) : await groupOn(wanted.group, builder);
  const requires = [...new Set([...below, ...group.devices.flatMap((one) => builder.unitsBelow(one))])];
  let base = { paths: [...planned, ...group.devices.map((one) => builder.stablePath(one))], requires };
  const inSnapshot = source !== undefined && isInSnapshot(source);
  if (inSnapshot) {
    await chooseVolume(group, wanted.volume, true);
    if (group.missing.length > 0)
      throw new StcError("incomplete", `the volume group ${group.name} has further disks, and a snapshot has one`);
    const name = temporaryName(source.device ? builder.stablePath(source.device) : source.what);
    const unit = renamedGroupLayer(base, name);
    await builder.startUnit(unit);
    group = source.device ? await groupOn(source, builder) : { ...group, name };
    base = { ...base, requires: [unit.name] };
  }
  const known = pathsOfLayer(deviceLayerName("vg", group.name), context.host.scope);
  if (known.length > 0 && !known.some((path) => base.paths.includes(path)))
    throw new StcError("conflict", `another volume group named ${group.name} is in use, on ${known.join(", ")}`, {
      remedy: BESIDE_REMEDY,
    });
  const isOurs = builder.hasStarted(requires) || known.length > 0;
  // Before any refusal: udev may have activated the group already, and only this layer undoes that.
  if (isOurs && !inSnapshot) {
    const unit = groupLayer(base, group.name);
    await builder.startUnit(unit);
    base = { ...base, requires: [unit.name] };
  }

  const volume = await chooseVolume(group, wanted.volume, inSnapshot);
  const active = mappingNamed(volumeMapping(group.name, volume.name));
  if (active && active.attribute("dm/uuid") !== volume.mappingUuid)
    throw new StcError("conflict", `${active.path} belongs to another volume of that name`, { remedy: BESIDE_REMEDY });
  if (active && !isOurs) return builder.useDevice(active, requires);
  if (volume.partial && !wanted.degraded) {
    throw new StcError("incomplete", `${group.name}/${volume.name} lacks a physical volume`, {
      details: [...planned, ...group.devices.map(({ path }) => path)].map((path) => `here: ${path}`),
      remedy: "Plug in or open the rest first; stc.conf can describe such a stack. A mirror may start with --degraded.",
    });
  }
  const readOnly = group.devices.some((one) => one.readOnly) || (planned.length > 0 && source?.readOnly === true);
  const foreseen = context.dryRun ? { ...(await beginningWith(volume.start)), readOnly } : {};
  return activate(
    builder,
    base,
    { group: group.name, name: volume.name, degraded: wanted.degraded, readOnly },
    foreseen,
  );
}

function activate(builder: LayerBuilder, base: Base, volume: Activation, foreseen?: Foreseen): Promise<Opened> {
  const mapping = volumeMapping(volume.group, volume.name);
  return builder.startDevice(
    volumeLayer(base, volume),
    `/dev/mapper/${mapping}`,
    async () => mappingNamed(mapping),
    foreseen,
  );
}
