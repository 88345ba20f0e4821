import { commandSetting } from "../unit/setting.ts";
import type { Unit } from "../unit/unit.ts";
import { layerName, layerService } from "./layer.ts";

/** Removes the directories that stc named for a mount, however the mount ends. rmdir leaves a directory that is not empty. */
export function directoryUnit(where: string, directories: readonly string[]): Unit {
  return layerService(layerName("rmdir", where), `Removal of the mount point ${where}`, [
    commandSetting("ExecStop", ["rmdir", "--", ...directories], { ignoreFailure: true }),
  ]);
}
