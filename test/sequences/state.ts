import { sourceIn } from "./world.ts";

/** What the kernel, the tables and the manager show at one moment. */
export interface State {
  readonly mounts: readonly Mount[];
  readonly layers: readonly Layer[];
  readonly fstab: readonly string[];
  readonly crypttab: readonly string[];
  /** What --persist keeps beside its lines: credentials files and drop-ins. */
  readonly keptFiles: readonly string[];
  readonly isServerAway: boolean;
  /** The running services that require a mount. */
  readonly services: readonly { readonly unit: string; readonly place: string }[];
  /** The files that a sequence has written and that an unmount would destroy. */
  readonly volatileFiles: readonly string[];
  /** The files that services have written to a tmpfs as they stopped, in that order, and those that are there now. */
  readonly saves: readonly string[];
  readonly savedFiles: readonly string[];
  /** The IDs of the processes that keep a folder busy. */
  readonly busy: readonly string[];
  /** For each disk, the time of the last write that has reached it. */
  readonly written: Readonly<Record<string, string>>;
  /** The options in stc's mount units. A new mount with other ones may get the ID of the old one, and look the same. */
  readonly unitOptions: readonly string[];
  /** stc's units, processes and files. */
  readonly traces: readonly string[];
  /** False while the manager has jobs, or has not yet noticed a change of the mount table. */
  readonly isSettled: boolean;
}

/** An automount and the mount that it has triggered are one. An idle one has the source and options of its unit. */
export interface Mount {
  readonly id: string;
  readonly where: string;
  readonly source: string;
  /** The folder of the source that it shows. */
  readonly root: string;
  /** Those of the mount and those of the file system, sorted. */
  readonly options: readonly string[];
  /** The path of its image, if that lies on another mount of the sequence. */
  readonly image?: string;
  readonly isSnapshot: boolean;
  readonly isHidden: boolean;
  readonly automount?: "idle" | "triggered";
  /** Whether an automount's unit is made from fstab, and so changes with any reload. */
  readonly isGenerated?: boolean;
  /** A mount and the copies that propagation has made of it have the same. */
  readonly propagation: string;
}

export interface Layer {
  readonly kind: "loop" | "snapshot" | "crypt";
  readonly disk: string;
  /** Whether the sequence or a unit from crypttab has opened it, and not stc. */
  readonly isForeign: boolean;
  /** Whether a write to it goes no further than a snapshot. */
  readonly isSnapshot: boolean;
}

export interface Line {
  readonly text: string;
  readonly source: string | undefined;
  readonly where: string;
  readonly options: readonly string[];
  /** Whether --persist has written it. */
  readonly isOwn: boolean;
}

export function shownAt(state: State, place: string): Mount | undefined {
  return state.mounts.find(({ where, isHidden }) => where === place && !isHidden);
}

export function mountsOf(state: State, source: string): Mount[] {
  return state.mounts.filter((mount) => mount.source === source);
}

export function fstabLines(state: State): Line[] {
  return state.fstab.map((text) => {
    const [what = "", where = "", , field = ""] = text.split(/\s+/);
    const options = field.split(",");
    return { text, source: sourceIn(what), where, options, isOwn: options.includes("x-stc.persist") };
  });
}

export function describeMount({ source, root, isSnapshot, options, automount }: Mount): string {
  const what = `${isSnapshot ? "a snapshot of " : ""}${source}${root === "/" ? "" : `[${root}]`}`;
  return `${automount ? "an automount of " : ""}${what}${options.length > 0 ? ` (${options})` : ""}`;
}
