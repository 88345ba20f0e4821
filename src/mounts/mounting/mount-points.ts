import { dirname, resolve } from "node:path";
import { StcError } from "../../base/error.ts";
import { isAtOrBelow, isBelow } from "../../base/paths.ts";
import type { Context } from "../../jobs/context.ts";
import { holdsFiles, readLink, statPath } from "../../probe/files.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import { refuseRoot, resolvePath } from "../../probe/resolve-path.ts";
import type { Source } from "../../probe/source.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { DEFAULT_MEDIA_DIR, mediaNames } from "../plan/media-name.ts";
import type { MountFacts, MountPoint, MountRequest } from "../plan/request.ts";

/** The mount point that was given, or else the ones to try in turn. */
export function* candidateMountPoints(
  context: Context,
  request: MountRequest,
  source: Source,
  facts: MountFacts,
  systemMounts: SystemMounts,
): Generator<MountPoint> {
  const given = request.where ?? source.device?.udev?.("SYSTEMD_MOUNT_WHERE");
  if (given !== undefined) {
    yield { where: givenMountPoint(context, request, given, source, systemMounts), generated: false };
    return;
  }
  const mediaDir = resolvePath(request.mediaDir ?? DEFAULT_MEDIA_DIR, systemMounts.table);
  // The source may have got a second-choice name earlier, when the first was taken.
  for (const { where, state, hiddenBy } of systemMounts.ofSource(source)) {
    if (state !== "planned" && hiddenBy === undefined && dirname(where) === mediaDir) yield { where, generated: true };
  }
  for (const name of mediaNames(facts, mediaDir)) {
    const where = resolve(mediaDir, name);
    if (isUsableName(where, systemMounts.table)) yield { where, generated: true };
  }
}

/** Whether a name that stc has chosen may be tried. A label must not be able to hide a folder's files. */
export function isUsableName(where: string, table: MountTable): boolean {
  if (table.has(where)) return true;
  if (readLink(where) !== undefined || table.leadsToMount(where)) return false;
  return statPath(where)?.isDirectory() !== false && !holdsFiles(where);
}

export function isMountedAt(where: string, source: Source, systemMounts: SystemMounts): boolean {
  return systemMounts.ofSource(source).some((record) => record.where === where);
}

/** Says what a new mount at a place is going to hide. */
export function hidingWarning(where: string, source: Source | undefined, table: MountTable): string[] {
  if (table.has(where)) return [];
  const covered = table.leadsToMount(where) ? table.paths.filter((path) => isBelow(path, where)) : [];
  if (covered.length > 0) return [`${where} hides what is mounted below it: ${covered.join(", ")}`];
  const showsSameFiles = source?.kind === "bind" && source.what === where;
  const hidesFiles = !showsSameFiles && table.isSafeToStat(where) && holdsFiles(where);
  return hidesFiles ? [`${where} has files of its own, which are hidden while this is mounted`] : [];
}

function givenMountPoint(
  context: Context,
  request: MountRequest,
  given: string,
  source: Source,
  { table }: SystemMounts,
): string {
  if (!context.local && !given.startsWith("/"))
    throw new StcError("invalid-argument", "with --host or --machine, a path must be absolute");
  const where = context.local && request.canonicalize !== false ? resolvePath(given, table) : resolve(given);
  refuseRoot(where);
  if (source.kind === "image" && isAtOrBelow(source.what, where)) {
    throw new StcError(
      "invalid-argument",
      "the image lies inside the mount point, and would be hidden by its own mount",
    );
  }
  if (!context.local || table.has(where) || table.isBehindIdle(where)) return where;

  const wantsFile = source.kind === "bind" && statPath(source.what)?.isDirectory() === false;
  const isDirectory = statPath(where)?.isDirectory();
  if (isDirectory === wantsFile)
    throw new StcError(
      "invalid-argument",
      `${where} is ${wantsFile ? "a directory, and the source is not" : "not a directory"}`,
    );
  return where;
}
