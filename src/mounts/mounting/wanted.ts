import type { Source } from "../../probe/source.ts";

/** A mount as someone asks for it. */
export interface WantedMount {
  readonly where: string;
  /** Undefined if any source will do. */
  readonly source?: Source | undefined;
  readonly type?: string | undefined;
  readonly options: readonly string[];
  /** Whether a mount of the source will do whatever its other options are, as with `mount -a`. */
  readonly anyOptions: boolean;
}

/** How a mount point differs from what is wanted. */
export interface Difference {
  readonly kind: "absent" | "hidden" | "dead" | "unresponsive" | "source" | "type" | "options";
  /** For the first four kinds it goes on from the mount point ("is dead"), for the others from the mount ("with..."). */
  readonly reason: string;
}
