import type { StcError } from "../base/error.ts";
import type { MountState } from "../base/mount-state.ts";
import type { TableChange } from "../formats/table-edit.ts";
import { unitsAt } from "../systemd/unit/name.ts";
import type { Unit } from "../systemd/unit/unit.ts";

/** What became of one mount point, or in a dry run what would. outcomeJson picks what users see of it. */
export interface Outcome {
  readonly what: string | undefined;
  /** The disk or image that the user knows, where `what` is the device of a layer. */
  readonly source?: string | undefined;
  readonly where: string | undefined;
  readonly type: string | undefined;
  readonly units: readonly string[];
  readonly changed: boolean;
  readonly state: MountState;
  /** Its name in stc.conf or crypttab. */
  readonly item?: string;
  readonly options?: readonly string[];
  readonly error?: StcError;
  /** Why it was skipped, if not for nofail. */
  readonly reason?: string;
  /** For a source that is mounted in several places at once: each of them. */
  readonly mounts?: readonly Outcome[];
  /** The file that systemd has made the units from, if they are not stc's. */
  readonly existing?: string;
  /** For --persist --replace: nothing was done, since the place can change only through a new line of fstab. */
  readonly needsNewLine?: true;
  /** In a dry run, the source that would be unmounted to make room. */
  readonly replaces?: string | undefined;
  /** In a dry run, the unit that would remount it. The planned units are then not started. */
  readonly remountedBy?: Unit | undefined;
  /** What has changed in fstab and crypttab. */
  readonly edits?: readonly TableChange[];
  /** What has changed beside the tables: credentials, a drop-in, or the attribute of a mount point. */
  readonly changedFiles?: readonly string[];
  /** The units that a dry run prints. */
  readonly planned?: readonly Unit[];
}

export function failure(error: StcError, about: Partial<Outcome> = {}): Outcome {
  return {
    what: undefined,
    where: undefined,
    type: undefined,
    units: [],
    changed: false,
    ...about,
    state: "failed",
    error,
  };
}

/** Several mounts of one source as one outcome. */
export function combineOutcomes(what: string, where: string | undefined, mounts: readonly Outcome[]): Outcome {
  return {
    ...{ what, where, type: mounts.find((mount) => mount.where === where)?.type, mounts },
    units: mounts.flatMap(({ units }) => units),
    changed: mounts.some(({ changed }) => changed),
    state: mounts[0]?.state ?? "mounted",
    planned: mounts.flatMap(({ planned }) => planned ?? []),
  };
}

/** The units of a place as an outcome lists them, the one that is started first. */
export function startedUnits(where: string, isAutomount: boolean): string[] {
  const [mount, automount] = unitsAt(where);
  return isAutomount ? [automount, mount] : [mount];
}
