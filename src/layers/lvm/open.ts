import { hasCode, StcError } from "../../base/error.ts";
import { mappingNamed } from "../../probe/mapping.ts";
import { pathsOfLayer } from "../../probe/unit-files.ts";
import { beginningWith, type Foreseen } from "../foresee.ts";
import { type Base, deviceLayerName, originalOfLayer } from "../layer-unit.ts";
import type { LayerBuilder, Opened } from "../opened.ts";
import { requiredBy } from "../opened.ts";
import { BESIDE_REMEDY } from "../same-uuid.ts";
import { temporaryName } from "../snapshot-store.ts";
import { chooseVolume, groupNamed, groupOn, isInSnapshot, missingFrom, readGroup, withoutSwap } from "./group.ts";
import { volumeMapping } from "./names.ts";
import type { LogicalVolume, VolumeGroup } from "./report.ts";
import { type Activation, groupLayer, renamedGroupLayer, volumeLayer } from "./units.ts";

export interface VolumeSpec {
  /** A physical volume of the group, or the group's name. */
  readonly group: Opened | string;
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
  const open = await openGroup(builder, wanted, below, (group) => chooseVolume(group, wanted.volume, true));
  return openIn(builder, open, await chooseVolume(open.group, wanted.volume, open.inSnapshot), wanted.degraded);
}

/** Activates every volume of a group that is whole and no swap space. */
export async function openAllVolumes(
  builder: LayerBuilder,
  wanted: VolumeSpec,
  below: readonly string[],
): Promise<Opened[]> {
  const open = await openGroup(builder, wanted, below, async () => undefined);
  const opened: Opened[] = [];
  for (const volume of await withoutSwap(open.group.volumes)) {
    try {
      opened.push(await openIn(builder, open, volume, wanted.degraded));
    } catch (error) {
      if (!hasCode(error, "failed", "incomplete")) throw error;
      builder.context.report.warn(`the volume ${volume.name} stays inactive: ${error.message}`, error.details);
    }
  }
  return opened;
}

/** A group whose volumes can be activated. */
interface OpenGroup {
  readonly group: VolumeGroup;
  /** Its name and UUID on its own machine. */
  readonly original: Pick<VolumeGroup, "name" | "mappingUuid">;
  readonly base: Base;
  readonly inSnapshot: boolean;
  /** Whether stc has made one of its devices, so that an active volume is stc's to deactivate. */
  readonly isOurs: boolean;
  readonly readOnly: boolean;
}

/** `choose` gives the one volume that is wanted, if there is one. It runs before a snapshot's group loses its name. */
async function openGroup(
  builder: LayerBuilder,
  wanted: VolumeSpec,
  below: readonly string[],
  choose: (group: VolumeGroup) => Promise<LogicalVolume | undefined>,
): Promise<OpenGroup> {
  const { scope } = builder.context.host;
  const own = typeof wanted.group === "string" ? undefined : wanted.group;
  if (own?.source.kind !== "planned") builder.requireRoot();
  const { group, others } = own
    ? await groupOn(own, builder)
    : { group: await groupNamed(`${wanted.group}`), others: [] };
  const sources = [own ?? [], others].flat().map(({ source }) => source);
  const planned = sources.filter(({ kind }) => kind === "planned");
  const requires = [
    ...new Set([...below, ...requiredBy(others), ...group.devices.flatMap((one) => builder.unitsBelow(one))]),
  ];
  const base = {
    paths: [...planned.map(({ what }) => what), ...group.devices.map((one) => builder.stablePath(one))],
    requires,
  };
  const readOnly = [...group.devices, ...planned].some((one) => one.readOnly);
  const inSnapshot = own !== undefined && isInSnapshot(own.source);

  const chosen =
    inSnapshot || (builder.members?.isExclusive && group.missing.length > 0) ? await choose(group) : undefined;
  // Outside a snapshot, a volume that lies on the disks which are here needs no others.
  if (own && group.missing.length > 0 && (inSnapshot || (builder.members?.isExclusive && (chosen?.partial ?? true)))) {
    const finding = `the volume group ${group.name} has only ${base.paths.length} of its ${base.paths.length + group.missing.length} disks`;
    if (!builder.members) throw new StcError("incomplete", finding);
    await builder.members.allowMissing(finding, own, missingFrom(group));
  }
  if (inSnapshot) {
    if (chosen?.partial && !chosen.isRedundant) throw partialError(group, chosen, base);
    const name = temporaryName([...base.paths].sort().join(" "));
    const unit = renamedGroupLayer(base, name, group);
    await builder.startUnit(unit);
    const renamed =
      planned.length > 0 ? { ...group, name } : group.name === name ? group : await readGroup(sources, builder);
    const [formerName = group.name, mappingUuid = group.mappingUuid] =
      originalOfLayer(unit.name, scope)?.split("/") ?? [];
    const original = { name: formerName, mappingUuid };
    return { group: renamed, original, base: { ...base, requires: [unit.name] }, inSnapshot, isOurs: true, readOnly };
  }

  if (group.isExported)
    throw new StcError("conflict", `the volume group ${group.name} is exported`, {
      remedy: "Add --read-only to read it. To use it on this machine, attach its disks and run vgimport.",
    });

  const known = pathsOfLayer(deviceLayerName("vg", group.name), scope);
  if (known.length > 0 && !known.some((path) => base.paths.includes(path)))
    throw new StcError("conflict", `another volume group named ${group.name} is in use, on ${known.join(", ")}`, {
      remedy: BESIDE_REMEDY,
    });
  const found = { group, original: group, base, inSnapshot, readOnly };
  if (!builder.hasStarted(requires) && known.length === 0) return { ...found, isOurs: false };
  // Before any refusal: udev may have activated the group already, and only this layer undoes that.
  const unit = groupLayer(base, group.name);
  await builder.startUnit(unit);
  return { ...found, base: { ...base, requires: [unit.name] }, isOurs: true };
}

async function openIn(
  builder: LayerBuilder,
  open: OpenGroup,
  volume: LogicalVolume,
  degraded: boolean,
): Promise<Opened> {
  const { group, original, base, isOurs, readOnly } = open;
  const named = (top: Opened): Opened => ({
    ...top,
    source: { ...top.source, inVolume: volume.name, formerPaths: pathsOfVolume(original, volume) },
  });
  const active = mappingNamed(volumeMapping(group.name, volume.name));
  if (active && active.attribute("dm/uuid") !== volume.mappingUuid)
    throw new StcError("conflict", `${active.path} belongs to another volume of that name`, { remedy: BESIDE_REMEDY });
  if (active && !isOurs) return named(await builder.useDevice(active, base.requires));
  if (volume.partial && !degraded) throw partialError(group, volume, base);
  const foreseen = builder.context.dryRun ? { ...(await beginningWith(volume.start)), readOnly } : {};
  return named(await activate(builder, base, { group: group.name, name: volume.name, degraded, readOnly }, foreseen));
}

function partialError(group: VolumeGroup, volume: LogicalVolume, { paths }: Base): StcError {
  return new StcError("incomplete", `${group.name}/${volume.name} lacks a physical volume`, {
    details: paths.map((path) => `here: ${path}`),
    remedy: "Plug in the rest, or give it with --member. A mirror may start with --degraded.",
  });
}

/** A new name changes only the group's half of a volume's UUID. */
function pathsOfVolume(group: OpenGroup["original"], { name, mappingUuid }: LogicalVolume): string[] {
  const mapping = volumeMapping(group.name, name);
  const uuid = group.mappingUuid + mappingUuid.slice(group.mappingUuid.length);
  return [
    `/dev/${group.name}/${name}`,
    `/dev/mapper/${mapping}`,
    `/dev/disk/by-id/dm-name-${mapping}`,
    `/dev/disk/by-id/dm-uuid-${uuid}`,
  ];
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
