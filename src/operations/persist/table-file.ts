import {
  chmodSync,
  closeSync,
  fsyncSync,
  linkSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { basename, dirname } from "node:path";
import { encodeBytes } from "../../base/bytes.ts";
import { StcError, withPrefix } from "../../base/error.ts";
import { runProgram } from "../../base/run.ts";
import { editTable, type TableChange, type TableEdit } from "../../formats/table-edit.ts";
import { readTextFile } from "../../formats/text-file.ts";
import type { Context } from "../../jobs/context.ts";
import { withLock } from "../../jobs/lock.ts";
import { readLink, realPath, statPath } from "../../probe/files.ts";

/** A change of one table, made or only planned. */
export interface EditedTable extends TableChange {
  undo(): Promise<void>;
}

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

/** `plan` gets the text as it is now. `check` gets the new one, and may refuse it. Undefined if nothing changes. */
export async function changeTable(
  context: Context,
  file: string,
  plan: (text: string) => TableEdit,
  check: (text: string) => unknown = () => {},
): Promise<EditedTable | undefined> {
  const old = readTable(file);
  const { text, removed, added } = editTable(old, plan(old));
  if (text === old) return undefined;
  await check(text);
  const write = async (from: string, to: string): Promise<void> => {
    if (!context.dryRun)
      await replaceFile(file, from, to).catch((error: unknown) => {
        throw withPrefix(`cannot write ${file}`, error);
      });
  };
  await write(old, text);
  return { file, removed, added, undo: () => write(text, old) };
}

/** After a crash at any point the file is whole, old or new. The old one stays as NAME.stc-backup. */
async function replaceFile(given: string, expected: string, text: string): Promise<void> {
  const path = realPath(given) ?? given;
  if (path === given && readLink(given) !== undefined) throw new StcError("not-found", "it is a link to nothing");
  const [fresh, backup] = [`${dirname(path)}/.${basename(path)}.stc-new`, `${path}.stc-backup`];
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
