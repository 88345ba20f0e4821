import type { ConfiguredMount } from "../probe/unit-files.ts";
import { isLive } from "../systemd/bus/manager.ts";
import type { Difference } from "./mounting/wanted.ts";
import type { Place } from "./place.ts";
import { isTaken, lastingUnit } from "./place.ts";

// What to do at a place, decided from what was observed there. These functions read and change nothing.

export interface MountWish {
  readonly automount: boolean;
  /** Whether the user said yes or no to an automount, rather than taking the default. */
  readonly modeIsExplicit: boolean;
  /** Whether it is to be mounted by the unit of its line of fstab. */
  readonly byLine: boolean;
}

export type MountStep =
  /** Submit new transient units. */
  | { readonly action: "create" }
  /** Use the units that are there, and start the automount or the mount if it is down. */
  | { readonly action: "join"; readonly automount: boolean }
  | { readonly action: "refuse"; readonly difference: Difference };

/** Whether anything holds the place. A transient unit that has failed or ended does not. */
export function isOccupied({ kernel, unit, mount, automount }: Place): boolean {
  const isRunning = [mount, automount].some((state) => state && isLive(state));
  return kernel !== "free" || isRunning || (unit !== undefined && unit.origin !== "transient");
}

/** `difference` says how what holds the place differs from the wish. */
export function decideMount(place: Place, wish: MountWish, difference: Difference | undefined): MountStep {
  if (!wish.byLine && !isOccupied(place)) return { action: "create" };
  if (difference && difference.kind !== "absent") return { action: "refuse", difference };
  const isArmed = place.isArmed || (place.automount !== undefined && isLive(place.automount));
  const hasAutomountUnit = place.automount ? place.automount.load === "loaded" : wish.byLine;
  const automount = isArmed || (wish.automount && !isTaken(place) && hasAutomountUnit);
  if (wish.modeIsExplicit && automount !== wish.automount)
    return {
      action: "refuse",
      difference: {
        kind: "options",
        reason: `but you have asked for ${wish.automount ? "an automount" : "a plain mount"}`,
      },
    };
  return { action: "join", automount };
}

export interface ReplaceWish {
  readonly byLine: boolean;
  readonly persist: boolean;
}

/** How the mount that is there differs from the one that --replace asks for. */
export interface ReplaceFindings {
  readonly difference: Difference["kind"] | undefined;
  /** Whether an option has to change that a remount cannot change. */
  readonly needsUnmount: boolean;
  /** Whether its units have to change, which they cannot while they run. */
  readonly unitsDiffer: boolean;
  /** Whether it is known that it cannot be unmounted now. */
  readonly mustStay: boolean;
}

export type ReplaceStep =
  /** An ordinary mount, which also says why a place that is hidden or does not answer is refused. */
  | { readonly action: "mount" }
  /** The mount stays, and is remounted if its options differ. */
  | { readonly action: "keep"; readonly isLeftToBoot: boolean }
  | { readonly action: "unmount and mount" }
  /** No transient unit can have the name of a line's unit, so --persist has to write the new line first. */
  | { readonly action: "write the line first" }
  | { readonly action: "refuse"; readonly heldBy: ConfiguredMount };

export function decideReplace(place: Place, wish: ReplaceWish, findings: ReplaceFindings): ReplaceStep {
  const { difference, needsUnmount, unitsDiffer, mustStay } = findings;
  if (difference === "absent" || difference === "hidden" || difference === "unresponsive") return { action: "mount" };
  const canStay = (difference === undefined || difference === "options") && !needsUnmount;
  // What only a new unit could change is left to the next boot, if the line gets it and the mount cannot go now.
  if (canStay && (!unitsDiffer || (wish.persist && mustStay))) return { action: "keep", isLeftToBoot: unitsDiffer };
  const heldBy = wish.byLine ? undefined : lastingUnit(place);
  if (!heldBy) return { action: "unmount and mount" };
  return heldBy.origin === "fstab" && wish.persist ? { action: "write the line first" } : { action: "refuse", heldBy };
}

/** Whether --persist mounts through a transient unit and then writes the line, or has the new line's unit mount. */
export function decidePersist(place: Place): "mount first" | "write the line first" {
  return place.line && !isTaken(place) ? "write the line first" : "mount first";
}
