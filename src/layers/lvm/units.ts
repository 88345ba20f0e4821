import { escapeName } from "../../systemd/unit/name.ts";
import { commandSetting, listSetting } from "../../systemd/unit/setting.ts";
import type { Setting, Unit } from "../../systemd/unit/unit.ts";
import { type Base, deviceLayer, deviceLayerName, originalSetting } from "../layer-unit.ts";
import { volumeMapping } from "./names.ts";
import type { VolumeGroup } from "./report.ts";
import { onlyDevices } from "./report.ts";

export interface Activation {
  readonly group: string;
  readonly name: string;
  readonly degraded: boolean;
  readonly readOnly?: boolean;
}

export function volumeLayer(base: Base, { group, name, degraded, readOnly }: Activation): Unit {
  const volume = `${group}/${name}`;
  // On a read-only device LVM would still make a writable mapping, which loses each write without an error.
  const config = readOnly ? `activation { read_only_volume_list = [ "${group}" ] }` : "";
  const flags = ["--ignoreactivationskip", `--activationmode=${degraded ? "degraded" : "complete"}`];
  // --yes agrees that a snapshot and its origin start and stop together.
  const change = ["lvm", "lvchange", "--yes", ...onlyDevices(base.paths, config)];
  return deviceLayer(deviceLayerName("lv", volumeMapping(group, name)), `Logical volume ${volume}`, base, [
    commandSetting("ExecStart", [...change, "--activate=y", ...flags, volume]),
    commandSetting("ExecStop", [...change, "--activate=n", volume]),
  ]);
}

/** Gives the group in a snapshot a new name and new UUIDs, so that it can run beside its original. */
export function renamedGroupLayer(base: Base, group: string, original: VolumeGroup): Unit {
  const flags = ["--yes", ...onlyDevices(base.paths)];
  // LVM renames no group that lacks a disk. This drops the disk, and the volumes that cannot do without it.
  const dropMissing = ["lvm", "vgreduce", ...flags, "--removemissing", "--force", original.name];
  return deviceLayer(deviceLayerName("vg", group), `Volume group ${group}`, base, [
    originalSetting(`${original.name}/${original.mappingUuid}`),
    ...(original.missing.length > 0 ? [commandSetting("ExecStart", dropMissing)] : []),
    commandSetting("ExecStart", [
      "lvm",
      "vgimportclone",
      ...flags,
      ...(original.isExported ? ["--import"] : []),
      `--basevgname=${group}`,
      ...base.paths,
    ]),
    deactivation(base, group),
  ]);
}

function deactivation({ paths }: Base, group: string): Setting {
  return commandSetting("ExecStop", ["lvm", "vgchange", ...onlyDevices(paths), "--activate=n", group]);
}

/**
 * For a group on a device that a layer of ours makes. udev may activate all its volumes when that device appears, and
 * they would keep the layer from closing. LVM leaves a volume that is in use.
 */
export function groupLayer(base: Base, group: string): Unit {
  return deviceLayer(deviceLayerName("vg", group), `Volume group ${group}`, base, [
    listSetting("service", "After", [`lvm-activate-${group.includes("+") ? escapeName(group) : group}.service`]),
    deactivation(base, group),
  ]);
}
