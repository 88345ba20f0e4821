import { endWith, layerName, layerService } from "../../jobs/services.ts";
import { commandSetting } from "../../systemd/unit/setting.ts";
import type { Unit } from "../../systemd/unit/unit.ts";

/** Removes the directories that stc named for a mount, however the mount ends. rmdir leaves a directory that is not empty. */
export function directoryUnit(where: string, directories: readonly string[], endsWith: string | undefined): Unit {
  return layerService(layerName("rmdir", where), `Removal of the mount point ${where}`, [
    commandSetting("ExecStop", ["rmdir", "--", ...directories], { ignoreFailure: true }),
    ...endWith("service", endsWith),
  ]);
}
