import { describeMount, fstabLines, type Line, type Mount, mountsOf, type State, shownAt } from "./state.ts";
import { isAtOrBelow, OPTIONS } from "./world.ts";

/** A command of stc, and what its words ask for. This is all that the rules know of it. */
export interface Command {
  readonly words: readonly string[];
  readonly targets: readonly Target[];
  /** For stc run, which has no targets since it must leave all as it was: the mount that its command must find. */
  readonly runsIn?: MountTarget;
  /** A shell function that runs it, in its dry run and its repetition too. */
  readonly wrapper?: string;
  /** It gets SIGINT after this many messages to the manager. */
  readonly interruptAfter?: number;
  /** Whether it has a mistake that shows only when it is tried, such as a wrong key. */
  readonly hasHiddenFault?: boolean;
}

export type Target = MountTarget | UnmountTarget;

export interface MountTarget {
  readonly kind: "mount";
  readonly where: string;
  readonly source: string;
  readonly options: readonly string[];
  readonly protection?: "read-only" | "ephemeral";
  readonly automount?: boolean;
  /** Also asks that the place have no option and no automount beyond these. */
  readonly replace?: boolean;
  readonly persist?: boolean;
  /** Whether it also asks for the mounts that the source's own fstab has below it. */
  readonly isTree?: boolean;
  /** Whether it asks for the mount that is there to be made again. */
  readonly isRestart?: boolean;
  /** A line with nofail, whose failure does not fail the command. */
  readonly isOptional?: boolean;
  /** Whether it is a line of fstab that --all mounts. */
  readonly isLine?: boolean;
}

/** It names either a place or a source. */
export interface UnmountTarget {
  readonly kind: "unmount";
  readonly where?: string;
  readonly source?: string;
  readonly recursive?: boolean;
  readonly forget?: boolean;
}

/** Says how a state falls short of a target. Undefined if the target is reached. */
export function shortfall(target: Target, state: State, before = state): string | undefined {
  return target.kind === "mount" ? mountShortfall(target, state) : unmountShortfall(target, state, before);
}

/** Whether a target names a mount point, given the state in which the command began. */
export function namesPlace(target: Target, before: State, path: string): boolean {
  if (target.kind === "mount") return target.isTree ? isAtOrBelow(path, target.where) : path === target.where;
  const places = target.source ? mountsOf(before, target.source).map(({ where }) => where) : [target.where ?? ""];
  if (!target.recursive) return places.includes(path);
  // -R also takes the mounts whose images lie there.
  const image = before.mounts.find(({ where }) => where === path)?.image ?? path;
  return places.some((place) => isAtOrBelow(path, place) || isAtOrBelow(image, place));
}

/** Whether a target may add or remove a line of fstab. */
export function namesLine(target: Target, before: State, { where, source, isOwn }: Line): boolean {
  if (target.kind === "mount") return Boolean(target.persist && where === target.where && (isOwn || target.replace));
  return Boolean(target.forget && isOwn && (namesPlace(target, before, where) || source === target.source));
}

function mountShortfall(target: MountTarget, state: State): string | undefined {
  const { where, source, protection, replace } = target;
  const mount = shownAt(state, where);
  if (!mount) return `${where} shows nothing`;
  const wanted = protection === "read-only" ? [...target.options, "ro"] : target.options;
  // Another mount of the same file system decides whether that is writable, and which options of its own it has.
  const isShared = source !== "tmpfs" && mountsOf(state, source).length > 1;
  const unwanted = (replace ? (isShared ? ["noexec"] : OPTIONS) : []).filter((option) => !wanted.includes(option));
  // Without -A, an automount that a line of fstab asks for stays, unless the command writes or applies that line.
  const keepsAutomount = mount.isGenerated && !target.persist && !target.isLine;
  const checks: [isWrong: unknown, fault: string][] = [
    [mount.source !== source || mount.root !== "/", "another source"],
    [!protection && mount.isSnapshot, "a snapshot"],
    [protection === "ephemeral" && !mount.isSnapshot, "no snapshot"],
    [protection === "ephemeral" && !wanted.includes("ro") && mount.options.includes("ro"), "not writable"],
    [wanted.some((option) => !mount.options.includes(option)), "an option is missing"],
    [unwanted.some((option) => mount.options.includes(option)), "an option was not asked for"],
    [target.automount && !mount.automount, "no automount"],
    [replace && !target.automount && mount.automount && !keepsAutomount, "still an automount"],
    [target.persist && fstabLines(state).filter((line) => line.where === where).length !== 1, "not one line in fstab"],
  ];
  const [, fault] = checks.find(([isWrong]) => isWrong) ?? [];
  return fault && `${where} shows ${describeMount(mount)}: ${fault}`;
}

function unmountShortfall(target: UnmountTarget, state: State, before: State): string | undefined {
  const isNamed = ({ where, source }: { where: string; source: string | undefined }): boolean =>
    target.source ? source === target.source : namesPlace(target, state, where);
  // As with umount(8), a path names only the mounts that it reaches.
  const wasHidden = ({ id }: Mount): boolean => before.mounts.some((one) => one.id === id && one.isHidden);
  const mount = state.mounts.find((one) => isNamed(one) && (target.source || !wasHidden(one)));
  if (mount) return `${mount.where} has ${describeMount(mount)}: still mounted`;
  const line = target.forget ? fstabLines(state).find((one) => one.isOwn && isNamed(one)) : undefined;
  return line && `fstab has ${line.text}: not forgotten`;
}
