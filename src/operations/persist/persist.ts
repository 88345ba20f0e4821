import { open } from "node:fs/promises";
import { StcError, withPrefix } from "../../base/error.ts";
import { PRIVATE_MOUNTS } from "../../base/paths.ts";
import { uniqueToken } from "../../base/token.ts";
import { FSTAB } from "../../formats/fstab.ts";
import { formatTableLine, type TableChange } from "../../formats/table-edit.ts";
import { type Context, forCleanUp } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import { unmountPaths } from "../../mounts/unmounting/stop-targets.ts";
import { isSameFile } from "../../probe/files.ts";
import { resolveNamedPath } from "../../probe/resolve-path.ts";
import { generatedMountAt } from "../../probe/unit-files.ts";
import { unitsAt } from "../../systemd/unit/name.ts";
import { mountListed } from "../fstab/mount.ts";
import { mountReplacing } from "../mount/replace.ts";
import { routeMount } from "../mount/route.ts";
import { type BootLines, bootLines } from "./lines.ts";
import { inexpressible, refuseInexpressible, requireOwnTable } from "./refusals.ts";
import { readTable, withTableLock } from "./table-file.ts";
import { entryAt, refuseForeign, undoEdits, writeLines } from "./tables.ts";

/** Mounts, and only if that has worked writes the lines that do the same at boot. */
export async function mountPersistently(
  context: Context,
  request: MountRequest,
  fstab: string | undefined,
): Promise<Outcome> {
  const file = fstab ?? FSTAB;
  requireOwnTable(context, "--persist", fstab);
  await refuseInexpressible(context, request).catch((error: unknown) => {
    throw withPrefix(`cannot mount ${request.what} with --persist`, error);
  });
  return withTableLock(context, async () => {
    const { table } = readMounts(context);
    const where = request.where === undefined ? undefined : await resolveNamedPath(request.where, table);
    const text = readTable(file);
    if (where !== undefined) {
      formatTableLine(["source", where, ...request.options]);
      refuseForeign(entryAt(text, file, where, table), request.replace);
    }
    const mount = (): Promise<Outcome> => {
      const hasUnit =
        where !== undefined && context.host.scope === "system" && isSameFile(file, FSTAB) && generatedMountAt(where);
      return hasUnit && !readMounts(context).table.has(where)
        ? tryAndRewrite(context, request, where)
        : mountAndWrite(context, request, file);
    };
    return request.replace ? mountReplacing(context, { mount, usesConfiguredUnit: true }) : mount();
  });
}

async function mountAndWrite(context: Context, request: MountRequest, file: string): Promise<Outcome> {
  const outcome = await routeMount(context, request);
  try {
    const lines = await linesOfWorkingMount(context, request, outcome, undefined);
    return withEdits(outcome, await writeLines(context, file, lines, request.replace));
  } catch (error) {
    await undoMount(context, outcome);
    throw error;
  }
}

/**
 * Where the old line has given systemd a unit, no transient one can have that name. So the mount is tried at a private
 * place, and then made by the unit from the new line.
 */
async function tryAndRewrite(context: Context, request: MountRequest, where: string): Promise<Outcome> {
  const place = `${PRIVATE_MOUNTS}/trial-${uniqueToken()}`;
  const direct = { where: place, automount: false, timeoutIdle: undefined, generatedDirectories: [place] };
  const trial = await routeMount(context, { ...request, ...direct });
  const lines = await linesOfWorkingMount(context, request, trial, where).finally(() => undoMount(context, trial));
  const edits = await writeLines(context, FSTAB, lines, request.replace);
  if (context.dryRun)
    return withEdits({ ...trial, where, units: unitsAt(where).slice(0, 1), planned: [], existing: FSTAB }, edits);
  try {
    const outcome = await mountListed(context, { what: where, options: [] }, undefined);
    if (!outcome) throw new StcError("conflict", `another program has removed the line for ${where}`);
    return withEdits(outcome, edits);
  } catch (error) {
    await undoEdits(context, FSTAB, edits);
    throw error;
  }
}

/** An automount has proved nothing until it is accessed. The open directory then keeps it from going idle. */
async function linesOfWorkingMount(
  context: Context,
  request: MountRequest,
  outcome: Outcome,
  where: string | undefined,
): Promise<BootLines> {
  const [only = outcome, ...others] = outcome.mounts ?? [];
  if (others.length > 0 || only.where === undefined) throw inexpressible(request, "a source with several file systems");
  const refuse = (): never => {
    throw new StcError("failed", `${only.where} did not mount on access, so no line is written`, {
      remedy: "Leave out the automount to see why.",
    });
  };
  const directory =
    only.state === "armed" && !context.dryRun ? await open(`${only.where}/.`, "r").catch(refuse) : undefined;
  try {
    return await bootLines(context, request, only, where ?? only.where);
  } finally {
    await directory?.close();
  }
}

async function undoMount(context: Context, outcome: Outcome): Promise<void> {
  const made = (outcome.mounts ?? [outcome]).flatMap(({ changed, where }) => (changed && where) || []);
  if (!context.dryRun)
    await unmountPaths(forCleanUp(context), made).catch((error: StcError) =>
      context.report.warn(error.message, error.details),
    );
}

export function withEdits(outcome: Outcome, edits: readonly TableChange[]): Outcome {
  return { ...outcome, edits: edits.map(({ file, removed, added }) => ({ file, removed, added })) };
}
