import {
  accessSync,
  chmodSync,
  closeSync,
  constants,
  fsyncSync,
  linkSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { encodeBytes } from "../../base/bytes.ts";
import { interruption, StcError, withPrefix } from "../../base/error.ts";
import { FRESH_SUFFIX } from "../../base/paths.ts";
import { isRoot } from "../../base/root.ts";
import { runProgram } from "../../base/run.ts";
import { FSTAB } from "../../formats/fstab.ts";
import { editTable, revertEdit, type TableChange, type TableEdit } from "../../formats/table-edit.ts";
import { readTextFile } from "../../formats/text-file.ts";
import type { Context } from "../../jobs/context.ts";
import { withLock } from "../../jobs/lock.ts";
import { record } from "../../jobs/undo.ts";
import { readLink, realPath, statPath } from "../../probe/files.ts";
import { isSameFile } from "../../probe/identity.ts";

/** Runs some work while no other stc edits a table. */
export function withTableLock<Result>(context: Context, work: () => Promise<Result>): Promise<Result> {
  return withLock(context, "tables", "changing fstab", work);
}

/** The text of a table that is to be edited. A missing one is empty. */
export function readTable(path: string): string {
  const text = readTextFile(path) ?? "";
  if (text !== "" && !encodeBytes(text).equals(readFileSync(path)))
    throw new StcError("invalid-config", `${path} is UTF-16, which systemd cannot read`, {
      remedy: "Save it as UTF-8.",
    });
  return text;
}

/** Refuses a table that cannot be replaced, as on a read-only file system or with the immutable attribute. */
export function requireWritable(file: string): void {
  const path = realPath(file) ?? file;
  try {
    for (const one of [dirname(path), ...(statPath(path) ? [path] : [])]) if (isRoot()) accessSync(one, constants.W_OK);
  } catch (error) {
    throw withPrefix(`cannot write ${file}`, error);
  }
}

/** `plan` gets the text as it is now. `check` gets the new one, and may refuse it. Gives the change, if there is one. */
export async function changeTable(
  context: Context,
  file: string,
  plan: (text: string) => TableEdit,
  check: (text: string) => unknown = () => {},
): Promise<TableChange[]> {
  const [old, existed] = [readTable(file), statPath(file) !== undefined];
  const { text, removed, added } = editTable(old, plan(old));
  if (text === old) return [];
  requireWritable(file);
  await check(text);
  if (context.signal.aborted) throw interruption();
  record(context, (later) =>
    withTableLock(later, async () => {
      const now = readTable(file);
      const restored = now === text ? old : revertEdit(now, { removed, added });
      if (restored === "" && !existed) rmSync(file, { force: true });
      else if (now !== old && now !== restored) await replaceFile(file, now, restored);
    }),
  );
  if (!context.dryRun) {
    await replaceFile(file, old, text).catch((error: unknown) => {
      throw withPrefix(`cannot write ${file}`, error);
    });
  }
  return [{ file, removed, added }];
}

/** After a crash at any point the file is whole, old or new. The old one stays as NAME.stc-backup. */
async function replaceFile(given: string, expected: string, text: string): Promise<void> {
  const path = realPath(given) ?? given;
  if (path === given && readLink(given) !== undefined) throw new StcError("not-found", "it is a link to nothing");
  const [fresh, backup] = [`${dirname(path)}/.${basename(path)}${FRESH_SUFFIX}`, `${path}.stc-backup`];
  const exists = statPath(path) !== undefined;
  rmSync(fresh, { force: true });
  try {
    writeFileSync(fresh, encodeBytes(text), { mode: 0o600, flag: "wx" });
    if (exists) await copyAttributes(path, fresh);
    else chmodSync(fresh, 0o644);
    flush(fresh);
    // An editor takes no lock of ours.
    if (readTable(path) !== expected) throw new StcError("conflict", "another program has changed it meanwhile");
    if (exists) {
      rmSync(backup, { force: true });
      linkSync(path, backup);
    }
    renameSync(fresh, path);
    flush(dirname(path));
  } finally {
    rmSync(fresh, { force: true });
  }
}

/** "all" also takes the ACL and the security label where there are any. */
async function copyAttributes(from: string, to: string): Promise<void> {
  const { exitCode, stderr } = await runProgram([
    "cp",
    "--attributes-only",
    "--preserve=all",
    "--no-preserve=timestamps,links",
    "--",
    from,
    to,
  ]);
  if (exitCode !== 0) throw new StcError("failed", "its mode and owner cannot be copied", { details: [stderr] });
}

function flush(path: string): void {
  const file = openSync(path, "r");
  try {
    fsyncSync(file);
  } finally {
    closeSync(file);
  }
}

/** Whether the manager makes units from this table. */
export function hasUnits({ host }: Context, file: string): boolean {
  return host.scope === "system" && isOwnFstab(file);
}

export function isOwnFstab(file: string): boolean {
  return resolve(file) === FSTAB || isSameFile(file, FSTAB);
}
