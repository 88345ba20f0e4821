import { StcError } from "../../error.ts";
import { commandUnit } from "../../plan/command.ts";
import type { MountRequest } from "../../plan/request.ts";
import type { Attachments } from "../../probe/attachments.ts";
import { holdersOfMount } from "../../probe/holders.ts";
import type { MountEntry } from "../../probe/mountinfo.ts";
import { resolveNamedPath } from "../../probe/resolve-path.ts";
import { probeSource } from "../../probe/source.ts";
import { isMountFlag } from "../../unit/kernel-options.ts";
import { findOption, hasOption, isBind, isUserspaceOption, splitOptions } from "../../unit/mount-options.ts";
import { pathUnitName } from "../../unit/name.ts";
import { inUseError } from "../in-use.ts";
import type { Outcome } from "../outcome.ts";
import { look, type Session } from "../session.ts";
import { runOnManager } from "../submit.ts";
import { resolveTarget } from "../target.ts";
import { compareMount, missingOptions } from "./compare.ts";
import { occupiedError } from "./occupied.ts";

/** Changes the options of a live mount. A running unit's Options= cannot be set, so the manager runs mount(8). */
export async function remount(session: Session, request: MountRequest, seen: Attachments): Promise<Outcome> {
  const where = await placeOf(session, request, seen);
  const before = seen.at(where).at(-1);
  const entry = before?.entry;
  if (session.local && !entry) {
    const idle = before?.state === "idle";
    throw new StcError(idle ? `${where} is an idle automount` : `nothing is mounted at ${where}`, {
      remedy: idle ? "Unmount it, and mount it again with the new options." : undefined,
    });
  }
  const { options } = request;
  const onlyThisMount = hasOption(options, "bind") || (entry !== undefined && sparesFileSystem(entry, options, seen));
  // Given the mount point alone, mount(8) keeps the options that are not named.
  const passed = new Set([...options, ...(onlyThisMount ? ["bind"] : [])]);
  const argv = ["mount", "--options-source=mtab", "-o", [...passed].join(","), "--target", where];
  const result = {
    what: before?.what ?? request.what,
    where,
    type: before?.type,
    options,
    state: "remounted",
  } as const;
  const units = [pathUnitName(where, "mount")];
  if (session.dryRun) return { ...result, units, changed: true, planned: [commandUnit("remount", argv)] };

  try {
    await runOnManager(session, argv, { ...result, deviceName: before?.devices[0]?.name });
  } catch (error) {
    if (!(error instanceof StcError && session.local && error.details.some((line) => line.includes("busy"))))
      throw error;
    throw inUseError("files on it are open for writing", await holdersOfMount(where, seen.table), "Close them first.");
  }
  const after = look(session).at(where).at(-1)?.entry;
  if (!after || !entry) return { ...result, units, changed: true };
  const missing = missingOptions(options, after);
  if (missing.length > 0) throw new StcError(`mount succeeded, but the kernel did not apply ${missing.join()}`);
  const changed = after.options.join() !== entry.options.join();
  const others = seen.table.sharingSuperblock(entry).map((other) => other.where);
  const isSharedChange = after.superblockReadOnly !== entry.superblockReadOnly || fileSystemOptions(options).length > 0;
  if (changed && isSharedChange && others.length > 0)
    session.report.warn("these mounts of the same file system have changed with it", others);
  if (seen.table.isArmed(where)) session.report.warn(`the new options last only until ${where} next goes idle`);
  return { ...result, units, changed };
}

/**
 * Whether only the flags of this one mount are to change. A remount of a bind, or of a second mount, would otherwise
 * change the file system for its first mount too. Throws if a bind is asked for what only its source can give.
 */
function sparesFileSystem(entry: MountEntry, options: readonly string[], seen: Attachments): boolean {
  const { table } = seen;
  const others = table.sharingSuperblock(entry);
  const [other] = others;
  if (!other) return false;
  const unit = seen.configuredAt(entry.where);
  const isSubvolume = entry.options.includes(`subvol=${entry.root}`);
  const isBound = isBind(splitOptions(unit?.options ?? ""), unit?.type) || (entry.root !== "/" && !isSubvolume);
  const needsFileSystem = [
    ...fileSystemOptions(options),
    ...(entry.superblockReadOnly && findOption(options, "ro", "rw") === "rw" ? ["rw"] : []),
  ];
  if (isBound && needsFileSystem.length > 0) {
    throw new StcError(`it is a bind mount, and ${needsFileSystem.join()} would change its source too`, {
      remedy: `Remount ${other.where}.`,
    });
  }
  const isFirst = entry.root === "/" && table.entries.indexOf(entry) < table.entries.indexOf(other);
  return needsFileSystem.length === 0 && (isBound || !isFirst);
}

function fileSystemOptions(options: readonly string[]): string[] {
  return options.filter((option) => option !== "remount" && !isMountFlag(option) && !isUserspaceOption(option));
}

async function placeOf(session: Session, request: MountRequest, seen: Attachments): Promise<string> {
  const { what, type, options } = request;
  if (request.where === undefined || !session.local) {
    const { places } = await resolveTarget(session, request.where ?? what, seen);
    const [only] = places;
    if (only !== undefined && places.length === 1) return only;
    throw new StcError(only ? "it is mounted in several places: name one" : "it is not mounted", { details: places });
  }
  const where = await resolveNamedPath(request.where, seen.table);
  const attachment = seen.at(where).at(-1);
  if (!attachment?.entry || attachment.what === what) return where;
  await resolveNamedPath(what, seen.table, true);
  const source = await probeSource(what, { type, options, canonicalize: true });
  if (attachment.devices.some(({ devnum }) => devnum === source.device?.devnum)) return where;
  const unit = seen.configuredAt(where);
  const difference = await compareMount({ where, source, type, options, anyOptions: true }, seen, unit);
  if (difference) throw occupiedError(where, difference, seen, unit);
  return where;
}
