import { isDeepStrictEqual } from "node:util";
import { type Change, changesBetween, describeLayer, isPartOf } from "./changes.ts";
import { type Command, type MountTarget, namesPlace, shortfall, type Target } from "./command.ts";
import { describeMount, fstabLines, mountsOf, type State, shownAt } from "./state.ts";
import { DISKS, sourceIn } from "./world.ts";

// The rules of docs/architecture.md. None of them predicts whether a command succeeds.

export const RULES = {
  1: "A failure changes nothing",
  2: "A success is true",
  3: "Nothing else changes",
  4: "Twice is once",
  5: "A dry run tells the truth",
  6: "The boot does what the command did",
  7: "Read-only means every disk",
  8: "Unmounting leaves nothing",
  9: "Death loses nothing",
};

export interface Violation {
  readonly rule: keyof typeof RULES;
  /** It names no place and no disk, so that the same fault has the same summary in every sequence. */
  readonly summary: string;
  readonly details: readonly string[];
}

/** One of the objects that --json prints. */
export interface Report {
  readonly what?: string | null;
  readonly where: string | null;
  readonly changed: boolean;
  readonly state: string;
  readonly units: readonly string[];
  readonly edits?: readonly { file: string; removed: readonly string[]; added: readonly string[] }[];
}

export interface Run {
  readonly command: Command;
  readonly before: State;
  readonly after: State;
  readonly status: number;
  readonly reports: readonly Report[];
  readonly stderr: string;
}

/** The rules that one run of a command can break by itself. */
export function judgeRun(run: Run): Violation[] {
  const { targets, runsIn } = run.command;
  const mounts = runsIn ? [runsIn] : targets;
  const protects = mounts.some((target) => target.kind === "mount" && target.protection);
  return [
    ...endsInOrder(run),
    ...changesOnlyItsTargets(run),
    ...keepsSavedState(run),
    ...successIsTrue(run),
    ...changedIsTrue(run),
    ...(run.status === 0 ? closesItsLayers(run) : []),
    ...judgeWrites(run.before, run.after, mounts, protects),
  ];
}

/** Rule 9, for a run that was killed. It may be half done, but has lost nothing that an undisturbed run keeps. */
export function judgeDeath({ command, before, after }: Run, undisturbed: State): Violation[] {
  const expected = changesBetween(before, undisturbed).map(changeText);
  const isOnTheWay = (change: Change): boolean =>
    expected.includes(changeText(change)) ||
    (change.sign === "+" && command.targets.some((target) => isPartOf(target, change, before, after)));
  const changes = changesBetween(before, after);
  // A service may stay stopped only together with its mount.
  const isStranded = (change: Change): boolean =>
    change.kind === "service" && shownAt(after, change.path) !== undefined;
  return ofChanges(
    9,
    changes.filter((change) => !isOnTheWay(change) || isStranded(change)),
  );
}

/** What a service has saved in a tmpfs as it stopped is a file like any other, which only an unmount may destroy. */
function keepsSavedState({ command, before, after }: Run): Violation[] {
  if (command.targets.some(({ kind }) => kind === "unmount")) return [];
  const lost = after.saves.slice(before.saves.length).filter((path) => !after.savedFiles.includes(path));
  return lost.length > 0 ? [{ rule: 1, summary: "what a service has saved is gone", details: lost }] : [];
}

function endsInOrder({ command, status, stderr }: Run): Violation[] {
  // A signal that reaches the command of stc run gives that command's status.
  const isPassedOn = command.runsIn !== undefined && (status === 129 || status === 130);
  const isOrderly =
    status === 0 ||
    isPassedOn ||
    (status === (command.runsIn ? 125 : 1) && stderr !== "" && !stderr.includes("This is a bug"));
  return isOrderly ? [] : [{ rule: 1, summary: "it crashed, hung or gave no cause", details: [`status ${status}`] }];
}

/** Rule 1 for the targets that have failed, and rule 3 for everything else. */
function changesOnlyItsTargets(run: Run): Violation[] {
  const { before, after, status } = run;
  const done = doneTargets(run);
  const stray = changesBetween(before, after).filter(
    (change) => !done.some((target) => isPartOf(target, change, before, after)) && !isWarnedOf(change, run),
  );
  const hasFailed = status !== 0 || done.length < run.command.targets.length;
  return ofChanges(hasFailed ? 1 : 3, stray);
}

/** A remount that changes a file system changes it for each of its mounts, and stc must name those. */
function isWarnedOf(change: Change, { status, stderr, before, after }: Run): boolean {
  if (change.kind !== "mount" || status !== 0) return false;
  const { id, where } = change.mount;
  const named = /same file system have changed with it\n((?: .*\n?)+)/.exec(stderr)?.[1]?.split(/\s+/) ?? [];
  return named.includes(where) && [before, after].every(({ mounts }) => mounts.some((mount) => mount.id === id));
}

function doneTargets({ command: { targets }, status, reports, before, after }: Run): readonly Target[] {
  const isReached = (target: Target): boolean => shortfall(target, after, before) === undefined;
  const failed = reports.filter(({ state }) => state === "failed");
  const hasFailed = ({ where, source }: Target): boolean =>
    failed.some((one) => (where ? [one.where, one.what].includes(where) : sourceIn(one.what ?? "") === source));
  if (status !== 0) return targets.length > 1 ? targets.filter((one) => isReached(one) && !hasFailed(one)) : [];
  return targets.filter((target) => target.kind === "unmount" || !target.isOptional || isReached(target));
}

function successIsTrue({ command, status, reports, stderr, before, after }: Run): Violation[] {
  const isClaimed = (target: Target): boolean =>
    (status === 0 && (target.kind === "unmount" || !target.isOptional)) ||
    (target.kind === "mount" &&
      reports.some(({ where, state }) => where === target.where && /^(mounted|remounted|armed)$/.test(state)));
  return command.targets
    .filter(isClaimed)
    .flatMap((one) => ofShortfall(2, shortfall(asWarned(one, stderr), after, before)));
}

/** A target, less what the command has said that it could not do now. Rule 6 still holds its line to all of it. */
function asWarned(target: Target, stderr: string): Target {
  if (target.kind !== "mount") return target;
  const { where, persist, options } = target;
  const isLeftToBoot = persist && stderr.includes(`${where} cannot be unmounted now`);
  const inEffect = options.filter((option) => !stderr.includes(`${option} may have no effect at ${where}:`));
  return { ...target, options: inEffect, ...(isLeftToBoot && { automount: false, replace: false }) };
}

function changedIsTrue({ command, status, reports, before, after }: Run): Violation[] {
  // A restart makes the same mount again, which may even get the same ID.
  if (status !== 0 || command.targets.some((target) => target.kind === "mount" && target.isRestart)) return [];
  const changes = changesBetween(before, after);
  if (!reports.some(({ changed }) => changed))
    return changes.length > 0 ? [{ rule: 2, summary: "changed is false", details: changes.map(changeText) }] : [];
  const isSame = (part: "mounts" | "traces" | "unitOptions"): boolean => isDeepStrictEqual(before[part], after[part]);
  const isUntouched = changes.length === 0 && isSame("mounts") && isSame("traces") && isSame("unitOptions");
  return isUntouched ? [{ rule: 2, summary: "changed is true, and nothing has changed", details: [] }] : [];
}

/** Rule 8, for the disks whose last mount the command has taken away. */
function closesItsLayers({ command, before, after }: Run): Violation[] {
  const freed = before.mounts
    .filter(({ where }) => command.targets.some((target) => namesPlace(target, before, where)))
    .flatMap(({ source }) => (mountsOf(after, source).length === 0 ? [source] : []));
  const left = after.layers.filter(({ disk, isForeign }) => !isForeign && freed.includes(disk));
  return left.length > 0 ? [{ rule: 8, summary: "a layer stays open", details: left.map(describeLayer) }] : [];
}

/** Rule 4. `again` has followed a success of the same command. */
export function judgeRepetition(again: Run): Violation[] {
  const { status, reports, before, after } = again;
  if (status !== 0) return [{ rule: 4, summary: "the second run fails", details: [] }];
  if (reports.some(({ changed }) => changed)) return [{ rule: 4, summary: "changed is true again", details: [] }];
  return ofChanges(4, changesBetween(before, after));
}

/** Rule 5. `real` has followed `dry`. */
export function judgeDryRun(dry: Run, real: Run): Violation[] {
  const violation = (summary: string, details: string[] = []): Violation[] => [{ rule: 5, summary, details }];
  const changes = changesBetween(dry.before, dry.after);
  if (changes.length > 0) return ofChanges(5, changes);
  const written = writtenIdleDisks(dry.before, dry.after);
  if (written.length > 0) return violation("it writes to a disk", written);
  if (real.command.interruptAfter !== undefined) return [];
  if (dry.status !== 0) return real.status === 0 ? violation("it refuses what the real run does") : [];

  const isBlind = /cannot (look inside|read the system's fstab)/.test(dry.stderr);
  const isUnforeseeable = real.command.hasHiddenFault || /(^|\s)u?mount: /.test(real.stderr);
  if (isBlind || isUnforeseeable) return [];
  if (real.status !== 0) return violation("it accepts what the real run refuses");
  // The standard output of a real stc run is its command's.
  if (real.command.runsIn) return [];
  return (["changed", "units", "edits"] as const).flatMap((key) => {
    const [planned, done] = [dry, real].map(({ reports }) => {
      const values = reports.map((report) => [report.where, key === "units" ? [...report.units].sort() : report[key]]);
      return values.map((value) => JSON.stringify(value)).sort();
    });
    const details = [`dry:  ${planned}`, `real: ${done}`];
    return isDeepStrictEqual(planned, done) ? [] : violation(`its JSON differs in ${key}`, details);
  });
}

/** Rule 2 for stc run. `seen` is the state that its command has found. */
export function judgeCommand(target: MountTarget, seen: State): Violation[] {
  return ofShortfall(2, shortfall(target, seen));
}

/** Rule 6. `booted` is the state after systemd has started the line that was written for `target`. */
export function judgeBoot(target: MountTarget, booted: State): Violation[] {
  return ofShortfall(6, shortfall({ ...target, replace: true }, booted));
}

/** Rule 7, for any step. It covers the disks under a snapshot, and every disk if the step asks for protection. */
export function judgeWrites(before: State, after: State, targets: readonly Target[], protects: boolean): Violation[] {
  const written = writtenIdleDisks(before, after).filter(
    (disk) =>
      (protects || mountsOf(before, disk).some(({ isSnapshot }) => isSnapshot)) &&
      !targets.some((target) => target.kind === "mount" && target.source === disk && !target.protection) &&
      !fstabLines(before).some(({ source, where }) => source === disk && isMountedPlainly(after, disk, where)),
  );
  return written.length > 0 ? [{ rule: 7, summary: "a write has reached a disk", details: written }] : [];
}

function isMountedPlainly(state: State, disk: string, place: string): boolean {
  return mountsOf(state, disk).some(({ where, isSnapshot }) => where === place && !isSnapshot);
}

/** The kernel may write at any time to a disk that is in use without a snapshot, so those are left out. */
function writtenIdleDisks(before: State, after: State): string[] {
  const isInUse = (name: string): boolean =>
    [...mountsOf(before, name), ...before.layers.filter(({ kind, disk }) => kind === "crypt" && disk === name)].some(
      ({ isSnapshot }) => !isSnapshot,
    );
  const isWritten = (file: string): boolean => before.written[file] !== after.written[file];
  return DISKS.flatMap(({ name, member = name }) => ([name, member].some(isWritten) && !isInUse(name) ? name : []));
}

/** Rule 8. stc has been told to unmount everything. */
export function judgeEnd({ mounts, layers, traces, keptFiles, fstab }: State): Violation[] {
  const left = {
    "a mount stays": mounts.map((mount) => `${mount.where}: ${describeMount(mount)}`),
    "a layer stays open": layers.filter(({ isForeign }) => !isForeign).map(describeLayer),
    "a unit stays": traces.filter((trace) => trace.startsWith("unit ")),
    "a process or file stays": traces.filter((trace) => !trace.startsWith("unit ")),
    "a password stays": keptFiles.filter(
      (text) => text.startsWith("/etc/stc/") && !fstab.join().includes(text.split(":")[0] ?? ""),
    ),
  };
  return Object.entries(left).flatMap(([summary, details]) =>
    details.length > 0 ? [{ rule: 8, summary, details }] : [],
  );
}

function ofChanges(rule: Violation["rule"], changes: readonly Change[]): Violation[] {
  const [first] = changes;
  if (!first) return [];
  const signs = new Set(changes.filter(({ kind }) => kind === first.kind).map(({ sign }) => sign));
  const verb = signs.size > 1 ? "differs" : first.sign === "-" ? "is gone" : "is new";
  return [{ rule, summary: `${SUBJECTS[first.kind]} ${verb}`, details: changes.map(changeText) }];
}

const SUBJECTS: Record<Change["kind"], string> = {
  mount: "a mount",
  visibility: "a hidden mount",
  file: "a file",
  layer: "a layer",
  fstab: "a line of fstab",
  crypttab: "a line of crypttab",
  kept: "a file beside a line",
  service: "a running service",
  process: "a process",
};

function ofShortfall(rule: Violation["rule"], text: string | undefined): Violation[] {
  if (text === undefined) return [];
  return [{ rule, summary: /: ([^:]+)$/.exec(text)?.[1] ?? "nothing is mounted", details: [text] }];
}

function changeText({ sign, text }: Change): string {
  return `${sign} ${text}`;
}
