import type { Unit } from "../../systemd/unit/unit.ts";

/** A step before a mount, such as fsck: the units that it adds to the plan, and those that the mount must wait for. */
export interface Prerequisite {
  readonly units: readonly Unit[];
  readonly requires: readonly string[];
}

export const NO_PREREQUISITE: Prerequisite = { units: [], requires: [] };
