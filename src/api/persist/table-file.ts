import { spawn } from "node:child_process";
import { once } from "node:events";
import {
  chmodSync,
  closeSync,
  fsyncSync,
  linkSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { basename, dirname } from "node:path";
import { encodeBytes } from "../../base/bytes.ts";
import { interruption, StcError, withPrefix } from "../../base/error.ts";
import { isRoot } from "../../base/root.ts";
import { requireProgram, runProgram } from "../../base/run.ts";
import { trace } from "../../base/trace.ts";
import { editTable, type TableChange, type TableEdit } from "../../formats/table-edit.ts";
import { readTextFile } from "../../formats/text-file.ts";
import type { Context } from "../../jobs/context.ts";
import { readLink, realPath, statPath } from "../../probe/files.ts";

/** In a folder of root's, so that no user can hold it. */
const LOCK = "/run/stc/tables.lock";

/** A change of one table, made or only planned. */
export interface EditedTable extends TableChange {
  undo(): Promise<void>;
}

/** Runs some work while no other stc edits a table. The kernel drops the lock however this process ends. */
export async function withTableLock<Result>(context: Context, work: () => Promise<Result>): Promise<Result> {
  if (context.dryRun) return work();
  if (!isRoot()) throw new StcError("permission-denied", "permission denied: only root can change fstab");
  mkdirSync(dirname(LOCK), { recursive: true });
  const file = openSync(LOCK, "w", 0o600);
  try {
    context.report.waiting("Waiting for another stc that changes fstab");
    trace("run", "flock", LOCK);
    // The lock belongs to the open file, which flock(1) shares with this process.
    const child = spawn(requireProgram("flock"), ["3"], {
      stdio: ["ignore", "ignore", "ignore", file],
      signal: context.signal,
    });
    const [status] = await once(child, "exit").catch(() => []);
    if (status !== 0) throw context.signal.aborted ? interruption() : new StcError("failed", `cannot lock ${LOCK}`);
    return await work();
  } finally {
    closeSync(file);
  }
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
