import { closeSync, ftruncateSync, openSync, unlinkSync, writeFileSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { encodeBytes } from "../base/bytes.ts";
import { uniqueToken } from "../base/token.ts";

/**
 * Lets `use` fill a temporary file, and hand its path to a program. The file loses its name at once, so nothing is left
 * however this process ends, and only its owner can open it.
 */
export async function withUnnamedFile<Result>(use: (file: number, path: string) => Promise<Result>): Promise<Result> {
  const name = `${tmpdir()}/stc-${uniqueToken()}`;
  const file = openSync(name, "wx+", 0o600);
  try {
    unlinkSync(name);
    return await use(file, `/proc/${process.pid}/fd/${file}`);
  } finally {
    closeSync(file);
  }
}

/** The same for a file with this text. */
export function withTextFile<Result>(text: string, use: (path: string) => Promise<Result>): Promise<Result> {
  return withUnnamedFile((file, path) => {
    writeFileSync(file, encodeBytes(text));
    return use(path);
  });
}

/** The same for a file of this size, which is zeros but for these pieces at their offsets. */
export function withSparseFile<Result>(
  size: number,
  pieces: ReadonlyMap<number, Buffer>,
  use: (path: string) => Promise<Result>,
): Promise<Result> {
  return withUnnamedFile((file, path) => {
    for (const [offset, bytes] of pieces) writeSync(file, bytes, 0, bytes.length, offset);
    ftruncateSync(file, size);
    return use(path);
  });
}
