import { StcError } from "../../base/error.ts";
import { isBelow, isDevicePath } from "../../base/paths.ts";
import { FSTAB, type FstabEntry, parseFstab } from "../../formats/fstab.ts";
import { PERSIST_OPTION, type TableEdit } from "../../formats/table-edit.ts";
import { Problems } from "../../formats/text-file.ts";
import { type Context, forCleanUp } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { attempt, isSameFile } from "../../probe/files.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import { optionName, optionValue } from "../../systemd/unit/mount-options.ts";
import { isMountable, type MountableEntry } from "../fstab/table.ts";
import { verifyWithFindmnt } from "../fstab/verify.ts";
import type { BootLines } from "./lines.ts";
import { changeTable, type EditedTable, readTable } from "./table-file.ts";

export function entriesOf(text: string, file: string): MountableEntry[] {
  return parseFstab(text, file, new Problems()).filter(isMountable);
}

export function entryAt(text: string, file: string, where: string, table: MountTable): MountableEntry | undefined {
  return entriesOf(text, file).find(
    (entry) => (attempt(() => resolvePath(entry.where, table)) ?? entry.where) === where,
  );
}

export function isOwnEntry({ options }: FstabEntry): boolean {
  return options.includes(PERSIST_OPTION);
}

export function refuseForeign(entry: MountableEntry | undefined, replace: boolean | undefined): void {
  if (!entry || isOwnEntry(entry) || replace) return;
  throw new StcError("conflict", `${entry.file}:${entry.line} has this mount point, and stc did not write that line`, {
    remedy: "Add --replace to overwrite it.",
  });
}

/** Writes all the lines or none, and has systemd read them. */
export function writeLines(
  context: Context,
  file: string,
  { where, fstab, layers }: BootLines,
  replace: boolean | undefined,
): Promise<EditedTable[]> {
  const { table } = readMounts(context);
  return changeTables(context, file, async (edits) => {
    for (const { table: other, path, text: add } of layers.filter(({ text }) => text !== undefined))
      edits.push(await changeTable(context, other.file, (text) => ({ remove: other.ownLines(text, path), add })));
    const old = entryAt(readTable(file), file, where, table);
    refuseForeign(old, replace);
    const plan = (text: string): TableEdit => ({
      remove: [entryAt(text, file, where, table)?.line ?? []].flat(),
      add: fstab,
      // mount -a goes by the order of the lines.
      before: entriesOf(text, file).find((entry) => isBelow(entry.where, where))?.line,
    });
    edits.push(await changeTable(context, file, plan, (text) => verifyLine(text, file, where, table)));
    if (old)
      await removeLayerLines(
        context,
        file,
        [old],
        layers.map(({ path }) => path),
        edits,
      );
  });
}

export function removeLines(
  context: Context,
  file: string,
  entries: readonly MountableEntry[],
): Promise<EditedTable[]> {
  const isChosen = (entry: MountableEntry): boolean =>
    isOwnEntry(entry) && entries.some(({ where }) => where === entry.where);
  return changeTables(context, file, async (edits) => {
    edits.push(
      await changeTable(context, file, (text) => ({
        remove: entriesOf(text, file)
          .filter(isChosen)
          .map(({ line }) => line),
      })),
    );
    await removeLayerLines(context, file, entries, [], edits);
  });
}

export async function undoEdits(context: Context, file: string, edits: readonly EditedTable[]): Promise<void> {
  for (const edit of [...edits].reverse()) await edit.undo();
  await reloadAfter(forCleanUp(context), file, edits);
}

/** The devices of layers that only these entries require. */
export function devicesOnlyOf(entries: readonly MountableEntry[], file: string): string[] {
  const required = ({ what, options }: MountableEntry): string[] => [
    what,
    ...options.flatMap((option) => (optionName(option) === "x-systemd.requires" && optionValue(option)) || []),
  ];
  const others = entriesOf(readTable(file), file).filter(
    (entry) => !entries.some(({ where }) => where === entry.where),
  );
  return entries.flatMap(required).filter((path) => isDevicePath(path) && !others.flatMap(required).includes(path));
}

async function removeLayerLines(
  context: Context,
  file: string,
  entries: readonly MountableEntry[],
  kept: readonly string[],
  edits: (EditedTable | undefined)[],
): Promise<void> {
  const paths = devicesOnlyOf(entries, file).filter((path) => !kept.includes(path));
  for (const table of paths.length > 0 ? (await import("../on-demand.ts")).LAYER_TABLES : [])
    edits.push(
      await changeTable(context, table.file, (text) => ({
        remove: paths.flatMap((path) => table.ownLines(text, path)),
      })),
    );
}

async function changeTables(
  context: Context,
  file: string,
  change: (edits: (EditedTable | undefined)[]) => Promise<void>,
): Promise<EditedTable[]> {
  const edits: (EditedTable | undefined)[] = [];
  const made = (): EditedTable[] => edits.filter((edit) => edit !== undefined);
  try {
    await change(edits);
    await reloadAfter(context, file, made());
  } catch (error) {
    await undoEdits(context, file, made());
    throw error;
  }
  return made();
}

async function reloadAfter(
  { dryRun, host, manager }: Context,
  file: string,
  edits: readonly EditedTable[],
): Promise<void> {
  if (edits.length > 0 && !dryRun && host.scope === "system" && isSameFile(file, FSTAB)) await manager.reload();
}

/** Mistakes in other lines were there before, and are stc verify's to report. */
async function verifyLine(text: string, file: string, where: string, table: MountTable): Promise<void> {
  const problems = new Problems();
  const entry = parseFstab(text, file, problems).find((one) => one.where === where && isOwnEntry(one));
  if (!entry || entry.passedOver)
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
