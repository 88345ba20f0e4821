import { dirname, resolve } from "node:path";
import { StcError } from "../../error.ts";
import { isAtOrBelow } from "../../paths.ts";
import { DEFAULT_MEDIA_DIR, mediaNames } from "../../plan/media-name.ts";
import type { MountFacts, MountRequest, Place } from "../../plan/request.ts";
import type { Attachments } from "../../probe/attachments.ts";
import { readLink, statPath } from "../../probe/files.ts";
import { refuseRoot, resolvePath } from "../../probe/resolve-path.ts";
import type { Source } from "../../probe/source.ts";
import type { Session } from "../session.ts";

/** The mount point that was given, or else the ones to try in turn. */
export function* places(
  session: Session,
  request: MountRequest,
  source: Source,
  facts: MountFacts,
  seen: Attachments,
): Generator<Place> {
  const given = request.where ?? source.device?.udev?.("SYSTEMD_MOUNT_WHERE");
  if (given !== undefined) {
    yield { where: givenPlace(session, request, given, source, seen), generated: false };
    return;
  }
  const mediaDir = resolvePath(request.mediaDir ?? DEFAULT_MEDIA_DIR, seen.table);
  // The source may have got a second-choice name earlier, when the first was taken.
  const current = [...seen.ofDevices(source.device ? [source.device] : []), ...seen.ofName(source.what)];
  for (const { where, state, hiddenBy } of current) {
    if (state !== "planned" && hiddenBy === undefined && dirname(where) === mediaDir) yield { where, generated: true };
  }
  for (const name of mediaNames(facts)) {
    const where = resolve(mediaDir, name);
    const usable = seen.table.has(where) || (readLink(where) === undefined && statPath(where)?.isDirectory() !== false);
    if (usable) yield { where, generated: true };
  }
}

function givenPlace(
  session: Session,
  request: MountRequest,
  given: string,
  source: Source,
  { table }: Attachments,
): string {
  if (!session.local && !given.startsWith("/")) throw new StcError("with --host or --machine, a path must be absolute");
  const where = session.local && request.canonicalize !== false ? resolvePath(given, table) : resolve(given);
  refuseRoot(where);
  if (source.kind === "image" && isAtOrBelow(source.what, where)) {
    throw new StcError("the image lies inside the mount point, and would be hidden by its own mount");
  }
  if (!session.local || table.has(where) || table.isBehindIdle(where)) return where;

  const wantsFile = source.kind === "bind" && statPath(source.what)?.isDirectory() === false;
  const isDirectory = statPath(where)?.isDirectory();
  if (isDirectory === wantsFile)
    throw new StcError(`${where} is ${wantsFile ? "a directory, and the source is not" : "not a directory"}`);
  return where;
}
