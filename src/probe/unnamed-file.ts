import { closeSync, openSync, unlinkSync, writeFileSync } from "node:fs";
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
