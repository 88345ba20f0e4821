import type { Context } from "../jobs/context.ts";
import type { BlockDevice } from "../probe/block-device.ts";
import type { Source } from "../probe/source.ts";
import type { Unit } from "../systemd/unit/unit.ts";
import type { Foreseen } from "./foresee.ts";

/** A source that can be built on, and the units that provide it. */
export interface Opened {
  readonly source: Source;
  readonly requires: readonly string[];
}

/** What a layer uses to start its units. Each is held until the call ends, and stops then unless a mount needs it. */
export interface LayerBuilder {
  readonly context: Context;
  /** Undefined for an item of stc.conf, which names no disks. */
  readonly members: Members | undefined;
  /** Starts a unit, or holds the one of that name. */
  startUnit(unit: Unit): Promise<void>;
  /** The same for a unit that makes the device at `path`, which `find` then gives. A dry run gives `foreseen`. */
  startDevice(
    unit: Unit,
    path: string,
    find: () => Promise<BlockDevice | undefined>,
    foreseen?: Foreseen,
  ): Promise<Opened>;
  /** Holds a unit that the manager has, and starts it if an idle automount had let it stop. Gives whether there is one. */
  holdExisting(name: string): Promise<boolean>;
  /** Builds on a device that is there already. `otherwise` is required if no unit of stc's provides it. */
  useDevice(device: BlockDevice, otherwise: readonly string[]): Promise<Opened>;
  /** Starts a unit that must run for as long as an automount exists, also while it is idle. */
  startLasting(unit: Unit): Promise<void>;
  /** Whether this call started one of these units, so that what udev has built on its device is our doing too. */
  hasStarted(names: readonly string[]): boolean;
  /** The nearest units of stc's at or below a device. */
  unitsBelow(device: BlockDevice): string[];
  stablePath(device: BlockDevice): string;
  /** Waits until udev has dealt with the new devices. */
  settle(): Promise<void>;
  requireRoot(): void;
}

/** A source that is no device, and needs no unit. */
export function sourceAlone(kind: "bind" | "other", what: string): Opened {
  return { source: { kind, what }, requires: [] };
}

/** Gives the device on top of a layer what holds for everything that is built on the one below. */
export function builtOn({ source: lower }: Opened, upper: Opened): Opened {
  const { source } = upper;
  const startsSnapshot = source.throwAway === true && !lower.throwAway;
  return {
    ...upper,
    source: {
      ...source,
      readOnly: Boolean(source.readOnly || (lower.readOnly && !startsSnapshot)),
      throwAway: source.throwAway ?? lower.throwAway,
      origin: lower.origin ?? source.origin,
      inVolume: source.inVolume ?? lower.inVolume,
      isCut: source.isCut ?? lower.isCut,
    },
  };
}

/** The units that provide all of these. */
export function requiredBy(all: readonly Opened[]): string[] {
  return [...new Set(all.flatMap(({ requires }) => requires))];
}

/** The disks that one command was given, in which an array, a volume group or a file system finds its other members. */
export interface Members {
  /**
   * Whether no other disk may be used. That holds under a snapshot, for an image, and once --member is given. Otherwise
   * mdadm, LVM and the kernel take the attached disks that have the UUID.
   */
  readonly isExclusive: boolean;
  /** Whether the user has asked for more than the source alone, with --member or --tree. */
  readonly areNamed: boolean;
  /** Gives the other members that the disks hold. It unlocks and assembles what it must until it has `count`. */
  find(own: Opened, wanted: WantedMembers): Promise<Opened[]>;
  /** Throws unless --degraded allows going on without some members, and then warns. `finding` says how many are here. */
  allowMissing(finding: string, own: Opened, wanted: WantedMembers): Promise<void>;
}

export interface WantedMembers {
  /** blkid's name for them. */
  readonly type: string;
  readonly count: number;
  belongs(source: Source): boolean;
}
