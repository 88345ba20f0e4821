import { resolve } from "node:path";
import { StcError } from "../../base/error.ts";
import { isBelow, isDevicePath } from "../../base/paths.ts";
import { FSTAB, isRemountedAtBoot, parseFstab } from "../../formats/fstab.ts";
import type { TableChange, TableEdit } from "../../formats/table-edit.ts";
import { Problems } from "../../formats/text-file.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { record } from "../../jobs/undo.ts";
import { isSameFile } from "../../probe/files.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import { optionName, optionValue } from "../../systemd/unit/mount-options.ts";
import type { MountableEntry } from "../fstab/table.ts";
import { verifyWithFindmnt } from "../fstab/verify.ts";
import { entriesAt, entriesOf, isOwnEntry, refuseForeign } from "./entries.ts";
import type { BootLines } from "./lines.ts";
import { changeTable, readTable } from "./table-file.ts";

/** Writes the lines, and has systemd read them. */
export async function writeLines(
  context: Context,
  file: string,
  { where, fstab, layers }: BootLines,
  replace: boolean | undefined,
): Promise<TableChange[]> {
  const { table } = readMounts(context);
  const [first, ...later] = entriesAt(readTable(file), file, where, table);
  refuseForeign(first, replace);
  const old = first ? [first, ...later.filter(isOwnEntry)] : [];
  const unneeded = devicesOnlyOf(old, file).filter((path) => !layers.some((layer) => layer.path === path));
  const plan = (text: string): TableEdit => ({
    remove: old.map(({ line }) => line),
    add: fstab,
    // mount -a goes by the order of the lines.
    before: entriesOf(text, file).find((entry) => isBelow(entry.where, where))?.line,
  });
  return reloadingAfter(context, file, async (edits) => {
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
    edits.push(...(await changeTable(context, file, plan, (text) => verifyLine(text, file, where, table))));
    edits.push(...(await removeLayerLines(context, unneeded)));
  });
}

/** Has systemd read the tables once `change` has edited them, and again after those edits are undone. */
export async function reloadingAfter(
  context: Context,
  file: string,
  change: (edits: TableChange[]) => Promise<void>,
): Promise<TableChange[]> {
  const edits: TableChange[] = [];
  const reload = async ({ dryRun, host, manager }: Context): Promise<void> => {
    if (edits.length > 0 && !dryRun && host.scope === "system" && isOwnFstab(file)) await manager.reload();
  };
  record(context, reload);
  await change(edits);
  await reload(context);
  return edits;
}

function isOwnFstab(file: string): boolean {
  return resolve(file) === FSTAB || isSameFile(file, FSTAB);
}

/** The devices of layers that these lines require, and no other line does. Only /etc/fstab has a say in this machine's layers. */
export function devicesOnlyOf(entries: readonly MountableEntry[], file: string): string[] {
  const required = ({ what, options }: MountableEntry): string[] => [
    what,
    ...options.flatMap((option) => (optionName(option) === "x-systemd.requires" && optionValue(option)) || []),
  ];
  const others = entriesOf(readTable(file), file).filter((entry) => !entries.some(({ line }) => line === entry.line));
  const isLast = (path: string): boolean => isDevicePath(path) && !others.flatMap(required).includes(path);
  return isOwnFstab(file) ? entries.flatMap(required).filter(isLast) : [];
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
