import { escapePath, unitName } from "../unit/name.ts";
import { listSetting, setting } from "../unit/setting.ts";
import type { Setting, Unit, UnitType } from "../unit/unit.ts";

/** Something that a mount rests on: the units that it adds to the plan, and those that the unit above must wait for. */
export interface Layer {
  readonly units: readonly Unit[];
  readonly requires: readonly string[];
}

export const NO_LAYER: Layer = { units: [], requires: [] };

/**
 * The shape of every layer of ours: a service that runs the system's own tool, stays active while a unit above needs
 * it, and is stopped by systemd when none does. So it comes and goes with an automount, with no process of ours.
 */
export function layerService(name: string, description: string, settings: readonly Setting[]): Unit {
  return helperService(name, description, [
    setting("service", "Conflicts", "umount.target"),
    setting("service", "Before", "umount.target"),
    setting("service", "IgnoreOnIsolate", "yes"),
    setting("service", "StopWhenUnneeded", "yes"),
    setting("service", "StartLimitIntervalSec", "0"),
    setting("service", "Type", "oneshot"),
    setting("service", "RemainAfterExit", "yes"),
    ...settings,
  ]);
}

/** A service of ours. The default dependencies would order it after the very mounts that it serves. */
export function helperService(name: string, description: string, settings: readonly Setting[]): Unit {
  return {
    name,
    type: "service",
    settings: [describe("service", description), setting("service", "DefaultDependencies", "no"), ...settings],
  };
}

export function layerName(kind: string, path: string): string {
  return unitName(`stc-${kind}-${escapePath(path)}`, "service");
}

/** Whether a unit only serves a mount, and so should go when the mount goes. */
export function isLayerName(name: string): boolean {
  return /^(stc-|systemd-fsck@).*\.service$/.test(name);
}

export type DeviceLayerKind = "loop" | "raid" | "vg" | "lv" | "luks" | "verity" | "key";

export function isDeviceLayerName(name: string): boolean {
  return /^stc-(loop|raid|vg|lv|luks|verity)-.*\.service$/.test(name);
}

export function dependOn(type: UnitType, how: "Requires" | "BindsTo" | "Wants", units: readonly string[]): Setting[] {
  return units.length === 0 ? [] : [listSetting(type, how, units), listSetting(type, "After", units)];
}

/** A Description= from text that we do not control, such as a label. */
export function describe(type: UnitType, text: string): Setting {
  return setting(type, "Description", text.replace(/[\p{Cc}\p{Cs}\\\p{Noncharacter_Code_Point}]/gu, "_").trim());
}
