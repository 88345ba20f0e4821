import { replaceCharacters } from "../base/characters.ts";
import { escapePath, unitName } from "../systemd/unit/name.ts";
import { listSetting, setting } from "../systemd/unit/setting.ts";
import type { Setting, Unit, UnitType } from "../systemd/unit/unit.ts";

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

/** A service that does nothing but depend on others. */
export function passiveService(name: string, description: string, settings: readonly Setting[]): Unit {
  return helperService(name, description, [
    setting("service", "IgnoreOnIsolate", "yes"),
    setting("service", "CollectMode", "inactive-or-failed"),
    ...settings,
  ]);
}

export function layerName(kind: string, path: string): string {
  return unitName(`stc-${kind}-${escapePath(path)}`, "service");
}

export function dependOn(type: UnitType, how: "Requires" | "BindsTo" | "Wants", units: readonly string[]): Setting[] {
  return units.length === 0 ? [] : [listSetting(type, how, units), listSetting(type, "After", units)];
}

/** Has a unit stop when `other` does, and before it. Unlike BindsTo=, this does not keep `other` needed. */
export function endWith(type: UnitType, other: string | undefined): Setting[] {
  return other === undefined ? [] : ["StopPropagatedFrom", "After"].map((how) => listSetting(type, how, [other]));
}

/** A Description= from text that we do not control, such as a label. */
export function describe(type: UnitType, text: string): Setting {
  const clean = replaceCharacters(text, ["control", "surrogate", "noncharacter"], () => "_");
  return setting(type, "Description", clean.replaceAll("\\", "_").trim());
}
