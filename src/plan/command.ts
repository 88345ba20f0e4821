import { commandSetting, setting } from "../unit/setting.ts";
import type { Unit } from "../unit/unit.ts";
import { describe } from "./layer.ts";

/** One run of a system tool for what a mount unit cannot do, with the manager's rights and in its mount namespace. */
export function commandUnit(id: string, argv: readonly string[]): Unit {
  return {
    name: `stc-run-${id}.service`,
    type: "service",
    settings: [
      describe("service", argv.join(" ")),
      setting("service", "DefaultDependencies", "no"),
      setting("service", "CollectMode", "inactive-or-failed"),
      setting("service", "Type", "oneshot"),
      commandSetting("ExecStart", argv),
    ],
  };
}
