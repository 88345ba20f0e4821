import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, ftruncateSync, openSync, writeSync } from "node:fs";
import { basename } from "node:path";
import { text } from "node:stream/consumers";
import { interruption, StcError } from "../base/error.ts";
import { runProgram } from "../base/run.ts";
import { shellWord } from "../base/shell-word.ts";
import { formatSize } from "../base/size.ts";
import type { Context } from "../jobs/context.ts";
import { readBytes } from "../probe/files.ts";
import { FAILING_DISK, isReadError } from "../probe/read-errors.ts";
import { usableBytes } from "./snapshot-store.ts";

const BLOCK = Buffer.alloc(4096);
/** How much is written between two looks at the free space. */
const CHECK_BYTES = 4 * 2 ** 20;

/** The command gets the packed file as its input. Blocks of zeros become holes. `directory` is where the file takes its space. */
export async function unpack(
  context: Context,
  [program = "", ...words]: readonly string[],
  path: string,
  file: number,
  directory: string,
): Promise<void> {
  const input = openSync(path, "r");
  const child = spawn(program, words, { stdio: [input, "pipe", "pipe"] });
  closeSync(input);
  const ended = Promise.all([once(child, "close"), child.stderr && text(child.stderr)]);
  // A failure to start is thrown below, after the output has ended.
  ended.catch(() => {});
  let [size, unchecked] = [0, CHECK_BYTES];
  try {
    for await (const chunk of child.stdout as AsyncIterable<Buffer>) {
      if (context.signal.aborted) throw interruption();
      if (unchecked >= CHECK_BYTES) {
        if (usableBytes(directory) < 2 * CHECK_BYTES)
          throw new StcError("failed", `${directory} has no room to unpack it: it was stopped at ${formatSize(size)}`);
        context.report.waiting(`Unpacking ${basename(path)}: ${formatSize(size)}`);
        unchecked = 0;
      }
      unchecked += writeSparse(file, chunk, size);
      size += chunk.length;
    }
  } catch (error) {
    child.kill();
    throw error;
  }
  const [[status], complaints] = await ended;
  // For gzip and xz, 2 is a warning after all has been unpacked, as of the signature that follows an OpenWrt image.
  const isWarning = status === 2 && /^(gzip|xz)$/.test(basename(program));
  if (basename(program) === "unzip" && lacksPassword(status, path))
    throw new StcError("not-mountable", "it is an encrypted zip archive", {
      remedy: `Unpack it with its password, and give the image in it: 7z x ${shellWord(path)}`,
    });
  if (status !== 0 && !isWarning) throw unpackError(complaints?.trim() ?? "");
  ftruncateSync(file, size);
}

/** unzip gives 82 for a wrong password, and 81 for a method that it lacks. That is AES if the header's first flag is set. */
function lacksPassword(status: number, archive: string): boolean {
  return status === 82 || (status === 81 && ((readBytes(archive, 6, 1).bytes[0] ?? 0) & 1) === 1);
}

function unpackError(words: string): StcError {
  const remedy = isReadError(words) ? FAILING_DISK : undefined;
  return new StcError("not-mountable", "it cannot be unpacked", { details: words.split("\n").filter(Boolean), remedy });
}

/** Gives the number of bytes that were written. */
function writeSparse(file: number, chunk: Buffer, position: number): number {
  let written = 0;
  for (let at = 0; at < chunk.length; at += BLOCK.length) {
    const block = chunk.subarray(at, at + BLOCK.length);
    if (block.equals(BLOCK.subarray(0, block.length))) continue;
    for (let done = 0; done < block.length; )
      done += writeSync(file, block, done, block.length - done, position + at + done);
    written += block.length;
  }
  return written;
}

/** The command that prints the one image in the zip archive on its input. unzip would take its name for a pattern. */
export async function unzipCommand(program: string, archive: string): Promise<string[]> {
  const file = openSync(archive, "r");
  const listing = runProgram([program, "-Z1", `/proc/${process.pid}/fd/${file}`]);
  const { stdout, stderr, exitCode } = await listing.finally(() => closeSync(file));
  if (exitCode !== 0) throw unpackError(stderr || stdout.trim());
  const image = chooseImage(archive, stdout.split("\n").filter(Boolean));
  const pattern = image.replace(/^-|[*?[\\]/g, (sign) => `[${sign === "-" ? sign : `\\${sign}`}]`);
  // Without a password, unzip would ask for one on the terminal.
  return [program, "-p", "-P", "", "/proc/self/fd/0", pattern];
}

/** An archive often has a README or checksums beside its image. */
export function chooseImage(archive: string, names: readonly string[]): string {
  const files = names.filter((name) => !name.endsWith("/") && !name.startsWith("__MACOSX/"));
  const images =
    files.length === 1 ? files : files.filter((name) => /\.(img|raw|iso|dd|wic|bin|qcow2|vmdk|vhdx?|vdi)$/i.test(name));
  const [first] = images;
  if (first !== undefined && images.length === 1) return first;
  throw new StcError(
    first === undefined ? "not-mountable" : "ambiguous",
    `the archive has ${images.length || "no"} images`,
    {
      details: (first === undefined ? files : images).slice(0, 20),
      remedy: first && `Unpack the one that you mean, as with: unzip ${shellWord(archive)} ${shellWord(first)}`,
    },
  );
}
