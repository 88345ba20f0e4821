import { StcError } from "../../error.ts";
import { commandUnit } from "../../plan/command.ts";
import type { MountRequest } from "../../plan/request.ts";
import type { Attachments } from "../../probe/attachments.ts";
import { holdersOfMount } from "../../probe/holders.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import { probeSource } from "../../probe/source.ts";
import { findOption } from "../../unit/mount-options.ts";
import { pathUnitName } from "../../unit/name.ts";
import { inUseError } from "../in-use.ts";
import type { Outcome } from "../outcome.ts";
import { look, type Session } from "../session.ts";
import { runOnManager } from "../submit.ts";
import { resolveTarget } from "../target.ts";
import { findOccupant, hasSource, occupiedError } from "./occupant.ts";

/** Changes the options of a live mount. A running unit's Options= cannot be set, so the manager runs mount(8). */
export async function remount(session: Session, request: MountRequest, seen: Attachments): Promise<Outcome> {
  const where = await placeOf(session, request, seen);
  const before = seen.at(where).at(-1);
  if (session.local && before?.state !== "mounted") {
    const idle = before?.state === "idle";
    throw new StcError(idle ? `${where} is an idle automount` : `nothing is mounted at ${where}`, {
      remedy: idle ? "Unmount it, and mount it again with the new options." : undefined,
    });
  }
  const { options } = request;
  // Given the mount point alone, mount(8) keeps the options that are not named.
  const argv = ["mount", "--options-source=mtab", "-o", options.join(","), "--target", where];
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
  const after = look(session).at(where).at(-1)?.entry?.options;
  const mode = findOption(options, "ro", "rw");
  if (after && mode && after[0] !== mode) throw new StcError(`mount succeeded, but the kernel kept it ${after[0]}`);
  if (seen.table.isArmed(where)) session.report.warn(`the new options last only until ${where} next goes idle`);
  return { ...result, units, changed: !after || after.join() !== before?.entry?.options.join() };
}

async function placeOf(session: Session, request: MountRequest, seen: Attachments): Promise<string> {
  if (request.where === undefined || !session.local) {
    const { places } = await resolveTarget(session, request.where ?? request.what, seen);
    const [only] = places;
    if (only !== undefined && places.length === 1) return only;
    throw new StcError(only ? "it is mounted in several places: name one" : "it is not mounted", { details: places });
  }
  const where = resolvePath(request.where, seen.table);
  const occupant = await findOccupant(session, seen, where, false);
  if (!occupant?.liveOptions || occupant.what === request.what) return where;
  const source = await probeSource(request.what, { ...request, type: request.type, canonicalize: true });
  if (!hasSource(occupant, source)) throw occupiedError(occupant, "with another source");
  return where;
}
