import type { Unit } from "../../systemd/unit/unit.ts";

/** A step before a mount, such as fsck: the units that it adds to the plan, and those that the mount must wait for. */
export interface Prerequisite {
  readonly units: readonly Unit[];
  readonly requires: readonly string[];
}

export const NO_PREREQUISITE: Prerequisite = { units: [], requires: [] };

/** An ExecCondition= for a tool that answers only by printing: any output skips the unit. The script's text is fixed. */
export function silenceTest(argv: readonly string[]): string[] {
  return ["sh", "-c", 'test -z "$("$@" 2>&1)" || exit 4', "sh", ...argv];
}
