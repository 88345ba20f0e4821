import { escapeName } from "../../systemd/unit/name.ts";
import { commandSetting, listSetting } from "../../systemd/unit/setting.ts";
import type { Unit } from "../../systemd/unit/unit.ts";
import { type Base, deviceLayer, deviceLayerName } from "../layer-unit.ts";
import { volumeMapping } from "./names.ts";

export function volumeLayer(base: Base, group: string, name: string, degraded: boolean): Unit {
  const volume = `${group}/${name}`;
  const mode = `--activationmode=${degraded ? "degraded" : "complete"}`;
  return deviceLayer(deviceLayerName("lv", volumeMapping(group, name)), `Logical volume ${volume}`, base, [
    commandSetting("ExecStart", ["lvm", "lvchange", "--activate=y", "--ignoreactivationskip", mode, volume]),
    commandSetting("ExecStop", ["lvm", "lvchange", "--activate=n", volume]),
  ]);
}

/**
 * For a group on a device that a layer of ours makes. udev activates all its volumes when that device appears, and
 * they would keep the layer from closing. LVM leaves a volume that is in use.
 */
export function groupLayer(base: Base, group: string): Unit {
  return deviceLayer(deviceLayerName("vg", group), `Volume group ${group}`, base, [
    listSetting("service", "After", [`lvm-activate-${group.includes("+") ? escapeName(group) : group}.service`]),
    commandSetting("ExecStop", ["lvm", "vgchange", "--activate=n", group]),
  ]);
}
