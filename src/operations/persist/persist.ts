import { open } from "node:fs/promises";
import { StcError, withPrefix } from "../../base/error.ts";
import { FSTAB } from "../../formats/fstab.ts";
import { formatTableLine } from "../../formats/table-edit.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { allOrNothing } from "../../jobs/undo.ts";
import { removeEndedUnits } from "../../jobs/unload.ts";
import { decidePersist } from "../../mounts/decide.ts";
import { brokenAmong } from "../../mounts/health.ts";
import { triggerAutomount } from "../../mounts/mounting/trigger.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { startedUnits } from "../../mounts/outcome.ts";
import { observePlace } from "../../mounts/place.ts";
import type { MountOptions, MountRequest } from "../../mounts/plan/request.ts";
import { heldByUnitError } from "../../mounts/replacing/replace.ts";
import { tryBeside, tryMount } from "../../mounts/replacing/trial.ts";
import { planReplacement, takeDownAll } from "../../mounts/unmounting/take-down.ts";
import { resolveNamedPath } from "../../probe/resolve-path.ts";
import { probeSource } from "../../probe/source.ts";
import { unitsAt } from "../../systemd/unit/name.ts";
import { bootNeeds } from "../boot/needs.ts";
import { mountListed } from "../fstab/mount.ts";
import { routeMount } from "../mount/route.ts";
import { keptOption } from "../shares/credentials.ts";
import { entriesAt, entriesOf, refuseForeign } from "./entries.ts";
import { type BootLines, bootLines, filesNamedBy, refuseObstacles } from "./lines.ts";
import { inexpressible, refuseInexpressible, requireOwnTable } from "./refusals.ts";
import { hasUnits, readTable, requireWritable, withTableLock } from "./table-file.ts";
import { writeLines } from "./tables.ts";

/** Mounts, and only if that has worked writes the lines that do the same at boot. */
export async function mountPersistently(
  context: Context,
  options: MountOptions,
  request: MountRequest,
): Promise<Outcome> {
  const file = request.fstab ?? FSTAB;
  requireOwnTable(context, "--persist", request.fstab);
  await refuseInexpressible(context, options, request).catch((error: unknown) => {
    throw withPrefix(`cannot mount ${request.what} with --persist`, error);
  });
  return withTableLock(context, () => allOrNothing(context, (step) => persist(step, request, file)));
}

async function persist(context: Context, request: MountRequest, file: string): Promise<Outcome> {
  const { table } = readMounts(context);
  const where = request.where === undefined ? undefined : await resolveNamedPath(request.where, table);
  const [old] = where === undefined ? [] : entriesAt(readTable(file), file, where, table);
  if (where !== undefined) formatTableLine(["source", where, ...request.options]);
  refuseForeign(old, request.replace);
  // A line that is right already needs no write, and so the same command succeeds again on a table that is locked.
  if (!old || request.replace) requireWritable(file);

  // What needs no look at the layers is refused before a key is asked for. A hidden mount has a refusal of its own.
  if (where !== undefined && hasUnits(context, file) && table.hiddenBy(where) === undefined) {
    const mount = { what: "", where, type: request.type, options: request.options.map(keptOption) };
    refuseObstacles(
      bootNeeds(mount, filesNamedBy(request, false), entriesOf(readTable(file), file), readMounts(context)).obstacles,
    );
  }
  const place = where === undefined ? undefined : await observePlace(context, where, readMounts(context));
  if (place && hasUnits(context, file) && decidePersist(place) === "write the line first")
    return mountByNewLine(context, request, place.where);
  const outcome = await routeMount(context, request);
  const held = (outcome.mounts ?? [outcome]).find(({ needsNewLine }) => needsNewLine)?.where;
  if (held !== undefined && hasUnits(context, file)) return mountByNewLine(context, request, held);
  if (held !== undefined)
    throw withPrefix(`cannot replace the mount at ${held}`, heldByUnitError({ origin: "fstab", file: FSTAB }));
  const lines = await linesOfWorkingMount(context, request, outcome, undefined);
  return { ...outcome, ...(await writeLines(context, file, lines, request.replace)) };
}

/**
 * Where the old line has given systemd a unit, no transient one can have that name. So the mount is tried at a private
 * place, and then made by the unit from the new line.
 */
async function mountByNewLine(context: Context, request: MountRequest, where: string): Promise<Outcome> {
  const before = readMounts(context);
  const [old] = before.table.has(where) ? before.at(where) : [];
  const plan =
    old &&
    (await planReplacement(context, [where], {
      isUndoable: true,
      broken: await brokenAmong(context, [where], before),
    }).catch((error: unknown) => {
      throw withPrefix(`cannot replace the mount at ${where}`, error);
    }));
  const tryOut = (): Promise<readonly [Outcome, BootLines]> =>
    tryMount(context, request, where, async (step, trial) => {
      const outcome = await routeMount(step, trial);
      return [outcome, await linesOfWorkingMount(step, request, outcome, where)] as const;
    });
  const tried = old
    ? await tryBeside(
        context,
        old,
        await probeSource(request.what, { ...request, type: request.type, canonicalize: true }),
        request.type,
        tryOut,
      )
    : undefined;
  if (plan) await takeDownAll(context, plan);
  const [trial, lines] = tried ?? (await tryOut());
  // The reload for the new line also frees the names of the old transient units.
  const mustReload = !context.dryRun && (await removeEndedUnits(context, unitsAt(where))).needsReload;
  const changes = await writeLines(context, FSTAB, lines, request.replace, mustReload);
  if (context.dryRun) {
    const about = {
      units: startedUnits(where, lines.isAutomount),
      ...(lines.isAutomount && ({ state: "armed" } as const)),
    };
    return { ...trial, ...about, where, planned: [], existing: FSTAB, replaces: old?.what, ...changes };
  }
  const plain = { what: where, options: [] };
  const outcome = await mountListed(context, plain, plain);
  if (!outcome) throw new StcError("conflict", `another program has removed the line for ${where}`);
  return { ...outcome, ...changes };
}

/** An automount has proved nothing until it has mounted. The open directory then keeps it from going idle. */
async function linesOfWorkingMount(
  context: Context,
  request: MountRequest,
  outcome: Outcome,
  where: string | undefined,
): Promise<BootLines> {
  const [only = outcome, ...others] = outcome.mounts ?? [];
  if (others.length > 0 || only.where === undefined) throw inexpressible(request, "a source with several file systems");
  const isArmed = only.state === "armed" && !context.dryRun;
  if (isArmed) {
    await triggerAutomount(context, only.where, only).catch((error: unknown) => {
      throw withPrefix(`${only.where} did not mount on access, so no line is written`, error);
    });
  }
  const directory = isArmed ? await open(`${only.where}/.`, "r") : undefined;
  try {
    return await bootLines(context, request, only, where ?? only.where);
  } finally {
    await directory?.close();
  }
}
