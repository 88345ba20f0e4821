import { basename, dirname } from "node:path";
import type { Obstacle } from "../../base/obstacle.ts";
import { ancestorsOf, isAtOrBelow } from "../../base/paths.ts";
import { shellWord } from "../../base/shell-word.ts";
import { isApiMountPoint } from "../../formats/fstab.ts";
import { isForAnotherUnit, wantsAutomount } from "../../mounts/plan/fstab-options.ts";
import { statPath } from "../../probe/files.ts";
import type { Described } from "../../probe/mount-needs.ts";
import { describedAt, pathsIn, pathsNeededBy, usesNetwork } from "../../probe/mount-needs.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { readTransientUnit } from "../../probe/unit-files.ts";
import { fileSystem } from "../../systemd/unit/file-systems.ts";
import { findOption, hasOption, isBind } from "../../systemd/unit/mount-options.ts";
import { pathUnitName } from "../../systemd/unit/name.ts";
import { SOURCE_VARIABLES } from "../../systemd/unit/own-names.ts";
import type { MountableEntry } from "../fstab/table.ts";

/**
 * When the boot can have a mount. "local" is before the services start, and "network" before remote-fs.target and the
 * logins. "unknown" depends on a service, and ordering that before either target could make a cycle.
 */
export type BootStage = "local" | "network" | "unknown";

/** All that a mount needs of other mounts at boot. */
export interface BootNeeds {
  readonly stage: BootStage;
  /** Whether it, or anything that it lies on, needs the network. */
  readonly needsNetwork: boolean;
  /** Whether its mount point lies on such a mount. */
  readonly isBelowNetwork: boolean;
  /** The paths in its options that lie on other mounts, which systemd does not wait for unless it is told to. */
  readonly awaited: readonly string[];
  readonly obstacles: readonly Obstacle[];
}

/** A mount that holds a path, as it is now or as a line will make it. */
interface LowerMount extends Described {
  readonly isKept: boolean;
}

/** Walks from a mount through all that it lies on. `files` are those that its layers read, and `lines` the table that it joins. */
export function bootNeeds(
  mount: Described,
  files: readonly string[],
  lines: readonly MountableEntry[],
  systemMounts: SystemMounts,
): BootNeeds {
  const holderOf = (path: string): LowerMount | undefined => holderAtBoot(path, mount.where, lines, systemMounts);
  const below = (paths: readonly string[]): LowerMount[] => {
    const found = new Map<string, LowerMount>();
    const queue = new Set(paths);
    for (const path of queue) {
      const holder = holderOf(path);
      if (!holder || found.has(holder.where)) continue;
      found.set(holder.where, holder);
      for (const next of pathsNeededBy(holder)) queue.add(next);
    }
    return [...found.values()];
  };
  const named = pathsIn({ ...mount, options: mount.options.filter((option) => !option.startsWith("x-systemd.")) });
  const holders = below([...pathsNeededBy(mount), ...files]);
  const needsNetwork = [mount, ...holders].some(usesNetwork);
  const isLate = startsLater(mount.options) || [mount, ...holders].some(({ options }) => waitsForService(options));
  const inOptions = named.filter((path) => path !== mount.what && !isAtOrBelow(path, mount.where));
  const obstacles = [
    // The deepest mount is the last to be kept, so the cures are given from the top down.
    ...holders
      .filter(({ isKept }) => !isKept)
      .reverse()
      .map((holder) => notKept(holder, systemMounts)),
    ...[...named, ...files].flatMap((path) => inMemory(path, holderOf(path), systemMounts)),
  ];
  return {
    stage: isLate ? "unknown" : needsNetwork ? "network" : "local",
    needsNetwork,
    isBelowNetwork: below([dirname(mount.where)]).some(usesNetwork),
    awaited: inOptions.filter(
      (path) =>
        !isAtOrBelow(mount.where, holderOf(path)?.where ?? "/") && !isApiMountPoint(holderOf(path)?.where ?? ""),
    ),
    obstacles: isArranged(mount.options) ? [] : obstacles,
  };
}

/** Whether the user has taken it upon themselves that what a line needs is there when it starts. */
export function isArranged(options: readonly string[]): boolean {
  const requiresProvider = options.some((option) =>
    /^x-systemd\.requires=(?!\/dev\/|network-online\.target$)/.test(option),
  );
  return requiresProvider || findOption(options, "auto", "noauto") === "noauto";
}

/** Undefined for the root file system, which is always there. What is mounted at `own` is about to be replaced. */
function holderAtBoot(
  path: string,
  own: string,
  lines: readonly MountableEntry[],
  systemMounts: SystemMounts,
): LowerMount | undefined {
  const { table } = systemMounts;
  for (const where of [path, ...ancestorsOf(path)].filter((folder) => folder !== "/" && !isAtOrBelow(folder, own))) {
    const line = lines.find((entry) => entry.where === where);
    const live = table.has(where) ? describedAt(where, systemMounts) : undefined;
    if (line)
      return {
        what: line.what,
        where,
        type: line.type ?? live?.type,
        options: line.options,
        device: live?.device,
        isKept: true,
      };
    if (live) return { ...live, isKept: isMountedByTheSystem(where, systemMounts) };
  }
  return undefined;
}

/** Other programs mount at boot too, and ZFS does for each of its datasets. */
function isMountedByTheSystem(where: string, systemMounts: SystemMounts): boolean {
  const origin = systemMounts.configuredAt(where)?.origin;
  const type = systemMounts.table.entriesAt(where).at(-1)?.type;
  return (
    origin === "unit file" ||
    isApiMountPoint(where) ||
    /^\/(usr|etc|var|run)$/.test(where) ||
    (origin === undefined && type === "zfs")
  );
}

function notKept({ what, where, type, options }: LowerMount, systemMounts: SystemMounts): Obstacle {
  const unit = readTransientUnit(pathUnitName(where, "mount"), "system");
  const keyFile = unit?.variable(SOURCE_VARIABLES.keyFile);
  const isReadOnlyNow = !unit && systemMounts.table.mountedAt(where).at(-1)?.options[0] === "ro";
  const given = isReadOnlyNow ? ["ro"] : options;
  const words = [
    ...(type && !isBind(options, undefined) && fileSystem(type)?.backing !== "block" && !type.startsWith("fuseblk")
      ? [`--type=${type}`]
      : []),
    ...(given.length > 0 ? [`--options=${given.join()}`] : []),
    ...(keyFile ? [`--key-file=${keyFile}`] : []),
    what,
    where,
  ];
  return {
    cause: `it needs the mount at ${where}, which no line of fstab makes again at boot`,
    remedy: `Keep that first, with: stc-mount --persist ${words.map(shellWord).join(" ")}`,
  };
}

/** The top of a tmpfs is there again after a boot, and nothing in it is. */
function inMemory(path: string, holder: LowerMount | undefined, { table }: SystemMounts): Obstacle[] {
  if (!holder || !/^(tmpfs|ramfs)$/.test(holder.type ?? "") || path === holder.where) return [];
  const isDirectory = table.isSafeToStat(path) && statPath(path)?.isDirectory();
  const isSmall = table.isSafeToStat(path) && (statPath(path)?.size ?? 0) < 2 ** 20;
  const copy = `${isDirectory || !isSmall ? "/var/lib" : "/etc"}/kept/${basename(path)}`;
  const [from, to] = [path, copy].map(shellWord);
  const words = isDirectory ? `mkdir -p ${dirname(copy)} && cp -a ${from} ${to}` : `install -D -m 600 ${from} ${to}`;
  return [
    {
      cause: `${path} lies in memory, and is gone after a reboot`,
      remedy: `Copy it to a disk, and name the copy: ${words}`,
    },
  ];
}

function waitsForService(options: readonly string[]): boolean {
  return options.some((option) =>
    /^x-systemd\.(after|requires|wants)=(?!\/|(network-online|\w+-fs-pre)\.target$)/.test(option),
  );
}

function startsLater(options: readonly string[]): boolean {
  const isManual = findOption(options, "auto", "noauto") === "noauto" && !wantsAutomount(options);
  return isManual || hasOption(options, "bg") || isForAnotherUnit(options);
}
