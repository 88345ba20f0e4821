import { StcError } from "../../base/error.ts";
import { isBelow, isDevicePath } from "../../base/paths.ts";
import { FSTAB, isRemountedAtBoot, parseFstab } from "../../formats/fstab.ts";
import type { TableChange, TableEdit } from "../../formats/table-edit.ts";
import { editTable } from "../../formats/table-edit.ts";
import { Problems } from "../../formats/text-file.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { record } from "../../jobs/undo.ts";
import { statPath } from "../../probe/files.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import { generatedMountAt } from "../../probe/unit-files.ts";
import { optionName, optionValue } from "../../systemd/unit/mount-options.ts";
import { hasUnitFromLine } from "../fstab/generated-unit.ts";
import type { MountableEntry } from "../fstab/table.ts";
import { verifyWithFindmnt } from "../fstab/verify.ts";
import { acceptedLine } from "./accepted-line.ts";
import { dropInFor, removePasswords, writeBesideLine } from "./beside-line.ts";
import { entriesAt, entriesOf, isOwnEntry, refuseForeign } from "./entries.ts";
import { closeKeptVolumes } from "./kept-volumes.ts";
import type { BootLines } from "./lines.ts";
import { changeTable, hasUnits, isOwnFstab, readTable } from "./table-file.ts";

/** What a command has changed for the boot. */
export interface BootChanges {
  readonly edits: TableChange[];
  readonly changedFiles: string[];
}

/** Writes the lines and what lies beside them, and has systemd read that. */
export async function writeLines(
  context: Context,
  file: string,
  lines: BootLines,
  replace: boolean | undefined,
  mustReload = false,
): Promise<BootChanges> {
  const { where, layers } = lines;
  const { table } = readMounts(context);
  const [first, ...later] = entriesAt(readTable(file), file, where, table);
  refuseForeign(first, replace);
  const old = first ? [first, ...later.filter(isOwnEntry)] : [];
  const unneeded = devicesOnlyOf(old, file).filter((path) => !layers.some((layer) => layer.path === path));
  const otherOptions = entriesBeside(old, file).flatMap(({ options }) => options);
  const planFor =
    (add: string) =>
    (text: string): TableEdit => ({
      remove: old.map(({ line }) => line),
      add,
      // mount -a goes by the order of the lines.
      before: entriesOf(text, file).find((entry) => isBelow(entry.where, where))?.line,
    });
  const fstab = hasUnits(context, file)
    ? await acceptedLine(lines, (line) => editTable(readTable(file), planFor(line)(readTable(file))).text)
    : lines.fstab;
  const plan = planFor(fstab);
  return reloadingAfter(context, file, mustReload || [where], async ({ edits, changedFiles }) => {
    changedFiles.push(...(await writeBesideLine(context, lines, hasUnits(context, file))));
    for (const { table: other, path, text: add } of layers.filter(({ text }) => text !== undefined)) {
      if (isOwnFstab(file))
        edits.push(
          ...(await changeTable(context, other.file, (text) => ({ remove: other.ownLines(text, path), add }))),
        );
      else
        context.report.warn(
          `${other.file} belongs to this machine, and stays as it is. Beside ${file}, the boot needs this line:`,
          [add ?? ""],
        );
    }
    // The old line is the only record of these, so they go before it does.
    if (!context.dryRun) await closeKeptVolumes(context, unneeded);
    edits.push(...(await removeLayerLines(context, unneeded)));
    changedFiles.push(...removePasswords(context, old, [fstab, ...otherOptions]));
    edits.push(...(await changeTable(context, file, plan, (text) => verifyLine(text, file, where, table))));
  });
}

/**
 * Has systemd read the tables once `change` has edited them, and again after those edits are undone. A reload is also
 * due if nothing was left to edit, but an editor or an stc that was killed has left systemd's view of `places` behind.
 * In place of those, true asks for a reload in any case.
 */
export async function reloadingAfter(
  context: Context,
  file: string,
  places: readonly string[] | true,
  change: (changes: BootChanges) => Promise<void>,
): Promise<BootChanges> {
  const changes: BootChanges = { edits: [], changedFiles: [] };
  let hasReloaded = false;
  record(context, async (later) => hasReloaded && later.manager.reload());
  await change(changes);
  if (context.dryRun || !hasUnits(context, file)) return changes;
  const isEdited = changes.edits.length > 0 || changes.changedFiles.some((path) => path.endsWith(".conf"));
  if (isEdited || places === true || isViewStale(context, places)) {
    await context.manager.reload();
    hasReloaded = true;
  }
  return changes;
}

/** Whether systemd's units for these places are not those that fstab and the drop-ins give now. */
function isViewStale(context: Context, places: readonly string[]): boolean {
  const [text, { table }] = [readTable(FSTAB), readMounts(context)];
  return places.some((where) => {
    const [[entry], unit] = [entriesAt(text, FSTAB, where, table), generatedMountAt(where)];
    if (!entry || entry.passedOver || !unit) return Boolean(unit) || Boolean(entry && !entry.passedOver);
    const generated = statPath(unit.fragment)?.mtimeMs ?? 0;
    const isNewer = (path: string): boolean => (statPath(path)?.ctimeMs ?? 0) >= generated;
    return !hasUnitFromLine(entry, where) || [dropInFor(where), "/etc/crypttab"].some(isNewer);
  });
}

/** The devices of layers that these lines require, and no other line does. Only /etc/fstab has a say in this machine's layers. */
export function devicesOnlyOf(entries: readonly MountableEntry[], file: string): string[] {
  const required = ({ what, options }: MountableEntry): string[] => [
    what,
    ...options.flatMap((option) => (optionName(option) === "x-systemd.requires" && optionValue(option)) || []),
  ];
  const others = entriesBeside(entries, file);
  const isLast = (path: string): boolean => isDevicePath(path) && !others.flatMap(required).includes(path);
  return isOwnFstab(file) ? entries.flatMap(required).filter(isLast) : [];
}

/** All other lines of the table. */
export function entriesBeside(entries: readonly MountableEntry[], file: string): MountableEntry[] {
  return entriesOf(readTable(file), file).filter((entry) => !entries.some(({ line }) => line === entry.line));
}

export async function removeLayerLines(context: Context, paths: readonly string[]): Promise<TableChange[]> {
  const edits: TableChange[] = [];
  for (const table of paths.length > 0 ? (await import("../on-demand.ts")).LAYER_TABLES : []) {
    const plan = (text: string): TableEdit => ({ remove: paths.flatMap((path) => table.ownLines(text, path)) });
    edits.push(...(await changeTable(context, table.file, plan)));
  }
  return edits;
}

/** Mistakes in other lines were there before, and are stc verify's to report. */
async function verifyLine(text: string, file: string, where: string, table: MountTable): Promise<void> {
  const problems = new Problems();
  const entry = parseFstab(text, file, problems).find((one) => one.where === where && isOwnEntry(one));
  if (!entry || (entry.passedOver && !isRemountedAtBoot(where)))
    throw new StcError(
      "unsupported",
      `the line would not be used at boot${entry ? `, since ${entry.passedOver}` : ""}`,
    );
  const alone = text
    .split(/\r*\n|\r/)
    .map((line, index) => (index + 1 === entry.line ? line : ""))
    .join("\n");
  await verifyWithFindmnt(alone, [entry], table, problems, { isMounted: true });
  const errors = problems.all.filter(({ line, severity }) => line === entry.line && severity === "error");
  if (errors.length > 0)
    throw new StcError("invalid-config", `the new line of ${file} is not sound`, {
      details: errors.map(({ message }) => message),
    });
}
