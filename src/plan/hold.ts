import { escapeName, pathUnitName, unitName } from "../unit/name.ts";
import { commandSetting, setting } from "../unit/setting.ts";
import type { Setting, Unit } from "../unit/unit.ts";
import { dependOn, helperService } from "./layer.ts";

// A layer stops when nothing needs it. These units do nothing but need something, or remember something.

/** Needs a layer for as long as a process lives. So even SIGKILL rolls back a stack that is half built. */
export function holdUnit(pid: number, serial: string, layer: string): Unit {
  return passiveService(`stc-hold-${pid}-${serial}.service`, `Hold of process ${pid} on ${layer}`, [
    ...dependOn("service", "Requires", [layer]),
    commandSetting("ExecStart", ["tail", `--pid=${pid}`, "--follow", "/dev/null"]),
  ]);
}

/** Needs the layers of an item that was started by name, with no mount above it. */
export function itemUnit(id: string, layers: readonly string[]): Unit {
  return marker(unitName(`stc-item-${escapeName(id)}`, "service"), `Storage item ${id}`, layers);
}

/** Says that stcd has dealt with an item's devices. It ends when one of them goes, and the next arrival counts anew. */
export function handledUnit(id: string, devices: readonly string[]): Unit {
  const units = devices.map((device) => pathUnitName(device, "device"));
  return marker(handledName(id), `The devices of ${id} have been seen`, units);
}

export function handledName(id: string): string {
  return unitName(`stc-seen-${escapeName(id)}`, "service");
}

function marker(name: string, description: string, boundTo: readonly string[]): Unit {
  return passiveService(name, description, [
    ...dependOn("service", "BindsTo", boundTo),
    setting("service", "Type", "oneshot"),
    setting("service", "RemainAfterExit", "yes"),
    commandSetting("ExecStart", ["true"]),
  ]);
}

function passiveService(name: string, description: string, settings: readonly Setting[]): Unit {
  return helperService(name, description, [
    setting("service", "IgnoreOnIsolate", "yes"),
    setting("service", "CollectMode", "inactive-or-failed"),
    ...settings,
  ]);
}
