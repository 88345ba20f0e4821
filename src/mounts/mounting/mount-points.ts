import { dirname, resolve } from "node:path";
import { StcError } from "../../base/error.ts";
import { isAtOrBelow } from "../../base/paths.ts";
import type { Context } from "../../jobs/context.ts";
import { readLink, statPath } from "../../probe/files.ts";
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
  const current = [
    ...systemMounts.ofDevices(source.device ? [source.device] : []),
    ...systemMounts.ofName(source.what),
  ];
  for (const { where, state, hiddenBy } of current) {
    if (state !== "planned" && hiddenBy === undefined && dirname(where) === mediaDir) yield { where, generated: true };
  }
  for (const name of mediaNames(facts)) {
    const where = resolve(mediaDir, name);
    const usable =
      systemMounts.table.has(where) || (readLink(where) === undefined && statPath(where)?.isDirectory() !== false);
    if (usable) yield { where, generated: true };
  }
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
