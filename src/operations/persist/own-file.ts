import {
  closeSync,
  fsyncSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmdirSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { dirname } from "node:path";
import { withPrefix } from "../../base/error.ts";
import { ancestorsOf, FRESH_SUFFIX } from "../../base/paths.ts";
import type { Context } from "../../jobs/context.ts";
import { record } from "../../jobs/undo.ts";
import { attempt, statPath } from "../../probe/files.ts";

/**
 * Gives a file that is all stc's this content, or removes it for undefined, and records the inverse. Its folders come
 * and go with it. A secret one is for root alone. Gives whether that is a change.
 */
export function setOwnFile(context: Context, path: string, content: Buffer | undefined, isSecret: boolean): boolean {
  const read = (): Buffer | undefined => attempt(() => readFileSync(path));
  const isSame = (one: Buffer | undefined, other: Buffer | undefined): boolean =>
    one && other ? one.equals(other) : one === other;
  const old = read();
  // An stc that was killed may have left the file that was to take this one's place.
  if (!context.dryRun && statPath(`${path}${FRESH_SUFFIX}`)) rmSync(`${path}${FRESH_SUFFIX}`);
  if (isSame(old, content)) return false;
  if (context.dryRun) return true;
  record(context, async () => isSame(read(), content) && put(path, old, isSecret));
  try {
    put(path, content, isSecret);
  } catch (error) {
    throw withPrefix(`cannot ${content ? "write" : "remove"} ${path}`, error);
  }
  return true;
}

function put(path: string, content: Buffer | undefined, isSecret: boolean): void {
  if (!content) {
    rmSync(path, { force: true });
    const folders = ancestorsOf(path).filter((folder) => /^\/etc\/(stc($|\/)|systemd\/system\/)/.test(folder));
    for (const folder of folders) attempt(() => rmdirSync(folder));
    return;
  }
  const fresh = `${path}${FRESH_SUFFIX}`;
  mkdirSync(dirname(path), { recursive: true, mode: isSecret ? 0o700 : 0o755 });
  try {
    const file = openSync(fresh, "w", isSecret ? 0o600 : 0o644);
    try {
      writeFileSync(file, content);
      fsyncSync(file);
    } finally {
      closeSync(file);
    }
    renameSync(fresh, path);
  } finally {
    rmSync(fresh, { force: true });
  }
}
