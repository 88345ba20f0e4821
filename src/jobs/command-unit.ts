import { commandSetting, setting } from "../systemd/unit/setting.ts";
import type { Unit } from "../systemd/unit/unit.ts";
import { helperService } from "./services.ts";

/** One run of a system tool for what a mount unit cannot do, with the manager's rights and in its mount namespace. */
export function commandUnit(id: string, argv: readonly string[]): Unit {
  return helperService(`stc-run-${id}.service`, argv.join(" "), [
    setting("service", "CollectMode", "inactive-or-failed"),
    setting("service", "Type", "oneshot"),
    commandSetting("ExecStart", argv),
  ]);
}
