import { StcError } from "../../base/error.ts";
import { isDiscoverable } from "../../formats/image/dissect.ts";
import { hasTable } from "../../formats/signature.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { Opened } from "../../layers/opened.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { combineOutcomes } from "../../mounts/outcome.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import { readPartitions } from "../../probe/partitions.ts";
import { layersBelow } from "../../probe/unit-files.ts";
import type { StackBuilder } from "../../stack/builder.ts";
import { optionName, unlessGiven } from "../../systemd/unit/mount-options.ts";
import { isDeviceLayerName } from "../../systemd/unit/own-names.ts";
import type { GivenDisks } from "../given-disks.ts";
import { chooseMountPoint, mountPartitioned } from "../partitioned.ts";
import { chooseSystem } from "./choose.ts";
import { SystemTree } from "./tree.ts";

/** --tree: mounts the system that is installed on the given disks as its own fstab and crypttab describe it. */
export async function mountSystem(
  builder: StackBuilder,
  disks: GivenDisks,
  first: Opened,
  given: MountRequest,
): Promise<Outcome> {
  const { context } = builder;
  const { what } = first.source.origin ?? first.source;
  const where = await chooseMountPoint(context, first.source, given, true);
  const system = await chooseSystem(builder, disks, given);
  const [failure] = disks.failures.values();
  if (context.dryRun && !failure) {
    context.report.warn("a dry run mounts nothing, and so cannot read the system's fstab: only the layers are shown");
    const planned = builder.takeUnreported().reverse();
    const changed = !readMounts(context).table.has(where);
    return { what, where, type: undefined, units: planned.map(({ name }) => name), changed, state: "mounted", planned };
  }
  // Such an image needs no fstab, and may have no root either.
  const isPicked = given.partition !== undefined || given.volume !== undefined;
  if (
    !system?.fstab.length &&
    !isPicked &&
    hasTable(first.source.signature) &&
    isDiscoverable(await readPartitions(first.source, false))
  )
    return mountPartitioned(builder, first, given);
  if (!system) throw failure ?? noSystemError(disks, isPicked);

  const options = [
    ...unlessGiven(given.options, "nosuid", "suid"),
    ...unlessGiven(given.options, "nodev", "dev"),
    ...given.options,
  ];
  const request = {
    ...given,
    ...{ where, group: where, automount: false, canonicalize: false, partition: undefined, volume: undefined },
    options: options.filter((option) => optionName(option) !== "subvol"),
    generatedDirectories: given.where === undefined ? [where] : [],
  };
  const mounts = await new SystemTree(builder, disks, system, request).mount();
  for (const disk of disks.unused) context.report.warn(`the system uses nothing on the member ${disk}`);

  // Layers that were opened only to look for the system are about to close again.
  const outcome = combineOutcomes(what, where, mounts);
  const systemMounts = readMounts(context);
  const needed = layersBelow(
    mounts.flatMap((mount) => systemMounts.configuredAt(mount.where ?? "")?.requires ?? []),
    context.host.scope,
  );
  const stays = (unit: string): boolean => !isDeviceLayerName(unit) || needed.includes(unit);
  return {
    ...outcome,
    units: outcome.units.filter(stays),
    mounts: mounts.map((mount) => ({ ...mount, units: mount.units.filter(stays) })),
  };
}

function noSystemError({ parts }: GivenDisks, isPicked: boolean): StcError {
  const found = parts.flatMap(({ signature: { type, label }, partition }) =>
    type === undefined
      ? []
      : [partition ? `partition ${partition.number}` : "-", type, label ?? ""].join("  ").trimEnd(),
  );
  return new StcError(
    "not-mountable",
    `${isPicked ? "what was picked" : "it"} holds no system: no file system has /etc/fstab or /etc/os-release beside /usr`,
    {
      details: found,
      remedy: "Leave out --tree to mount its file systems side by side.",
    },
  );
}
