import { dependOn, helperService, layerName, layerService } from "../../jobs/services.ts";
import { pathUnitName } from "../../systemd/unit/name.ts";
import { commandSetting, listSetting, setting } from "../../systemd/unit/setting.ts";
import type { Unit } from "../../systemd/unit/unit.ts";
import { type Prerequisite, silenceTest } from "./prerequisite.ts";

/** With /usr merged or not, this leads to systemd's helpers. */
const SYSTEMD_FOLDER = "/lib/systemd";

/**
 * x-systemd.makefs. systemd's tool would format over a partition table, so the unit is skipped if wipefs lists any
 * signature at all. It is tried at each mount, and comes before the check.
 */
export function makeFileSystem(
  what: string,
  where: string,
  type: string,
  below: readonly string[],
  check: Prerequisite,
): Prerequisite {
  const unit = layerService(layerName("makefs", where), `Formatting of ${what}, if it is blank`, [
    ...dependOn("service", "Requires", below),
    ...(check.requires.length > 0 ? [listSetting("service", "Before", check.requires)] : []),
    commandSetting("ExecCondition", silenceTest(["wipefs", "--no-act", what])),
    commandSetting("ExecStart", [`${SYSTEMD_FOLDER}/systemd-makefs`, type, what]),
  ]);
  return { units: [unit], requires: [unit.name] };
}

/** x-systemd.growfs. The mount wants this unit, which runs after it. */
export function growthUnit(where: string): Unit {
  return helperService(layerName("growfs", where), `Growth of the file system at ${where}`, [
    ...dependOn("service", "BindsTo", [pathUnitName(where, "mount")]),
    setting("service", "StartLimitIntervalSec", "0"),
    setting("service", "Type", "oneshot"),
    commandSetting("ExecStart", [`${SYSTEMD_FOLDER}/systemd-growfs`, where]),
  ]);
}
