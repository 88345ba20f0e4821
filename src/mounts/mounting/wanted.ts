import type { Source } from "../../probe/source.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import type { Setting } from "../../systemd/unit/unit.ts";
import type { Outcome } from "../outcome.ts";

/** A mount as someone asks for it. */
export interface WantedMount {
  readonly where: string;
  /** Undefined if any source will do. */
  readonly source?: Source | undefined;
  readonly type?: string | undefined;
  readonly options: readonly string[];
  /** Whether a mount of the source will do whatever its other options are, as with `mount -a`. */
  readonly anyOptions: boolean;
  /** Whether systemd has mounted it a moment ago. */
  readonly isNew?: boolean;
}

/** How a mount point differs from what is wanted. */
export interface Difference {
  readonly kind: "absent" | "hidden" | "dead" | "unresponsive" | "source" | "type" | "options";
  /** For the first four kinds it goes on from the mount point ("is dead"), for the others from the mount ("with..."). */
  readonly reason: string;
  /** For a mount that does not work: how to mend it. */
  readonly remedy?: string | undefined;
  /** Whether it only takes no writes. */
  readonly isReadable?: boolean;
}

/** The settings that the user spelled out, which a mount that is already there must have too. */
export interface ExplicitSettings {
  readonly mount: readonly Setting[];
  readonly automount: readonly Setting[];
}

/** What --replace is to put at a place that is taken. */
export interface Replacement extends WantedMount {
  readonly source: Source;
  readonly automount: boolean;
  readonly explicit: ExplicitSettings;
  /** Whether it is mounted by the unit that systemd has made from a line of fstab, and not by a transient one. */
  readonly byLine: boolean;
  /** What to report if the mount that is there can stay. */
  readonly described: Pick<Outcome, "what" | "where" | "type" | "options" | "planned" | "existing">;
  /** Mounts it at the place once that is free. */
  mount(systemMounts: SystemMounts): Promise<Outcome>;
}
