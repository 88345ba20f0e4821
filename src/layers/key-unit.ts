import { FRESH_SUFFIX } from "../base/paths.ts";
import { layerService } from "../jobs/services.ts";
import { commandSetting } from "../systemd/unit/setting.ts";
import type { Unit } from "../systemd/unit/unit.ts";
import { deviceLayerName } from "./layer-unit.ts";
export const KEY_FOLDER = "/run/stc/keys";

/** Removes a key that had to be put in a file, once neither the command nor an automount needs it. */
export function keyUnit(name: string, description: string): Unit {
  return layerService(deviceLayerName("key", name), description, [
    commandSetting("ExecStop", ["rm", "-f", "--", `${KEY_FOLDER}/${name}`, `${KEY_FOLDER}/${name}${FRESH_SUFFIX}`]),
  ]);
}
