import { isDevicePath } from "../base/paths.ts";
import { dependOn, layerService } from "../jobs/services.ts";
import { readTransientUnit } from "../probe/unit-files.ts";
import type { Host } from "../systemd/bus/host.ts";
import { escapeName, pathUnitName, unitName } from "../systemd/unit/name.ts";
import { listSetting, setting } from "../systemd/unit/setting.ts";
import type { Setting, Unit } from "../systemd/unit/unit.ts";
import type { Opened } from "./opened.ts";

/** What a layer is built on. */
export interface Base {
  /** Its devices or its file. */
  readonly paths: readonly string[];
  /** The units that provide them. */
  readonly requires: readonly string[];
}

/** The name follows from what the kernel shows, so that a device's layer can be found again. */
export function deviceLayerName(kind: string, identity: string): string {
  return unitName(`stc-${kind}-${escapeName(identity.replace(/^\//, ""))}`, "service");
}

/** A layer that makes a block device. Its AssertPathExists= lines also tell what an idle automount is built on. */
export function deviceLayer(name: string, description: string, base: Base, settings: readonly Setting[]): Unit {
  const files = base.paths.filter((path) => !isDevicePath(path));
  return layerService(name, description, [
    ...dependOn("service", "Requires", base.requires),
    ...(files.length > 0 ? [listSetting("service", "RequiresMountsFor", files)] : []),
    ...base.paths.map((path) => setting("service", "AssertPathExists", `|${path}`)),
    ...settings,
  ]);
}

/** Ends a layer when its disk is pulled. A device that a layer of ours makes is covered by Requires=. */
export function boundToBase({ paths, requires }: Base): Setting[] {
  const devices = requires.length > 0 ? [] : paths.filter(isDevicePath);
  return dependOn(
    "service",
    "BindsTo",
    devices.map((path) => pathUnitName(path, "device")),
  );
}

export function baseOf({ source, requires }: Opened): Base {
  return { paths: [source.link ?? source.what], requires };
}

/** Notes what an array or a volume group was called before it got a new name in a snapshot. */
export function originalSetting(original: string): Setting {
  return setting("service", "Environment", `STC_ORIGINAL=${original}`);
}

export function originalOfLayer(name: string, scope: Host["scope"]): string | undefined {
  return readTransientUnit(name, scope)?.variable("STC_ORIGINAL");
}
