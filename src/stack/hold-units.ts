import { dependOn, passiveService } from "../jobs/services.ts";
import { escapeName, pathUnitName, unitName } from "../systemd/unit/name.ts";
import { commandSetting, listSetting, setting } from "../systemd/unit/setting.ts";
import type { Setting, Unit } from "../systemd/unit/unit.ts";

// A layer stops when nothing needs it. These units do nothing but need something, or remember something.

/** Needs the layers of an item that was started by name, with no mount above it. */
export function itemUnit(id: string, layers: readonly string[]): Unit {
  return marker(
    unitName(`stc-item-${escapeName(id)}`, "service"),
    `Storage item ${id}`,
    dependOn("service", "BindsTo", layers),
  );
}

/** Says that the devices of an item, or a medium, have been dealt with. It ends when one of them goes, and the next arrival counts anew. */
export function handledUnit(id: string, devices: readonly string[]): Unit {
  const units = devices.map((device) => pathUnitName(device, "device"));
  return marker(handledName(id), `The devices of ${id} have been seen`, dependOn("service", "BindsTo", units));
}

export function handledName(id: string): string {
  return unitName(`stc-seen-${escapeName(id)}`, "service");
}

/** Needs a workspace until a mount that is not ours has ended. */
export function followerUnit(space: string, mount: string): Unit {
  return marker(space.replace("stc-space-", "stc-follow-"), `Hold of ${mount} on ${space}`, [
    ...dependOn("service", "Requires", [space]),
    ...["StopPropagatedFrom", "Before"].map((how) => listSetting("service", how, [mount])),
  ]);
}

function marker(name: string, description: string, ties: readonly Setting[]): Unit {
  return passiveService(name, description, [
    ...ties,
    setting("service", "Type", "oneshot"),
    setting("service", "RemainAfterExit", "yes"),
    commandSetting("ExecStart", ["true"]),
  ]);
}
