import { spawn } from "node:child_process";
import { once } from "node:events";
import {
  chmodSync,
  createReadStream,
  createWriteStream,
  lstatSync,
  mkdirSync,
  readdirSync,
  realpathSync,
  renameSync,
  rmSync,
  type Stats,
} from "node:fs";
import { basename, dirname, resolve } from "node:path";
import type { Readable, Writable } from "node:stream";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { errnoName, interruption, StcError } from "../base/error.ts";
import { requireProgram } from "../base/run.ts";
import { formatSize } from "../base/size.ts";
import { uniqueToken } from "../base/token.ts";
import type { Context } from "../jobs/context.ts";
import { readMounts } from "../jobs/read-mounts.ts";
import { readText } from "../probe/files.ts";
import { resolveInside } from "../probe/inside.ts";

/** Where a path of the target really is, if its last part is a symlink. */
type Follow = (path: string) => string;

const MAX_ARGUMENTS = 500;

/** Copies out of a mounted image. Symlinks below a directory are copied as links, and never written through. */
export async function copyFromImage(context: Context, root: string, path: string, target: string): Promise<void> {
  const source = resolveInside(root, path);
  const stats = copyable(source, `the image has no ${path}`);
  if (target !== "-") {
    const real = (given: string): string => (lstat(given) ? realpathSync(given) : resolve(given));
    return copy(context, source, stats, real(target), basename(path), (other) => other);
  }
  if (!stats.isFile())
    throw new StcError("invalid-argument", `${path} is a directory, which standard output cannot take`);
  await stream(context, createReadStream(source), process.stdout)
    .then(() => new Promise((flushed) => process.stdout.write("", flushed)))
    .catch((error: unknown) => {
      if (errnoName(error) !== "EPIPE") throw error;
    });
}

/** Copies into a mounted image, whose symlinks lead to places inside it. */
export async function copyToImage(context: Context, root: string, given: string, path: string): Promise<void> {
  const target = resolveInside(root, path);
  const follow: Follow = (other) => resolveInside(root, other.slice(root.length));
  if (path.endsWith("/") && !lstat(target)) mkdirSync(target);
  if (!lstat(dirname(target))?.isDirectory())
    throw new StcError("not-found", `the image has no directory ${dirname(path)}`);
  if (given !== "-") {
    const source = realpathSync(given);
    return copy(context, source, copyable(source, `there is no ${given}`), target, basename(given), follow);
  }
  await replace(target, (temporary) =>
    stream(context, process.stdin, createWriteStream(temporary, { flags: "wx", mode: 0o644 })),
  );
}

async function copy(
  context: Context,
  source: string,
  stats: Stats,
  target: string,
  name: string,
  follow: Follow,
): Promise<void> {
  if (stats.isDirectory()) return merge(context, source, target, follow);
  const file = lstat(target)?.isDirectory() ? follow(`${target}/${name}`) : target;
  await replace(file, async (temporary) => {
    await cp(context, temporary, ["--no-preserve=ownership", "--no-target-directory", "--", source, temporary]);
    // The copy belongs to us, and must not run with our rights because it ran with its old owner's.
    if (stats.mode & 0o6000 && lstat(temporary)?.uid !== stats.uid) chmodSync(temporary, stats.mode & 0o1777);
  });
}

/** cp takes whatever is new. Only what both sides have is walked here, where a link could lead astray. */
async function merge(context: Context, source: string, target: string, follow: Follow): Promise<void> {
  const existing = lstat(target);
  if (!existing) return cp(context, target, ["--no-target-directory", "--", source, target]);
  if (!existing.isDirectory())
    throw new StcError("conflict", `${basename(target)} is in the way, and is not a directory`);
  const taken = new Set(readdirSync(target, "latin1"));
  const fresh: string[] = [];
  for (const raw of readdirSync(source, "buffer")) {
    const name = raw.toString();
    if (!Buffer.from(name).equals(raw)) {
      throw new StcError(
        "invalid-argument",
        `the name ${name} is not UTF-8, and can be copied only into a directory that does not exist yet`,
      );
    }
    const [from, to] = [`${source}/${name}`, `${target}/${name}`];
    if (!taken.has(raw.toString("latin1"))) fresh.push(from);
    else if (lstat(from)?.isDirectory()) await merge(context, from, follow(to), follow);
    else await replace(to, (temporary) => cp(context, to, ["--no-target-directory", "--", from, temporary]));
  }
  while (fresh.length > 0)
    await cp(context, target, ["--target-directory", target, "--", ...fresh.splice(0, MAX_ARGUMENTS)]);
}

/** A file that is there stays whole until its successor is. */
async function replace(target: string, write: (temporary: string) => Promise<void>): Promise<void> {
  const existing = lstat(target);
  if (existing && !existing.isFile() && !existing.isSymbolicLink())
    throw new StcError("conflict", `${basename(target)} is in the way, and is not a file`);
  const temporary = `${dirname(target)}/.stc-${uniqueToken()}`;
  try {
    await write(temporary);
    renameSync(temporary, target);
  } catch (error) {
    if (lstat(temporary)) rmSync(temporary);
    throw error;
  }
}

async function cp(context: Context, target: string, words: readonly string[]): Promise<void> {
  if (context.signal.aborted) throw interruption();
  const ownerless = /^(vfat|exfat|msdos)$/.test(readMounts(context).table.entryHolding(target)?.type ?? "");
  const flags = ["--recursive", "--no-dereference", `--preserve=${ownerless ? "timestamps" : "all"}`];
  // If we are killed, cp must not go on holding the image.
  const argv = ["--pdeathsig=KILL", requireProgram("cp"), ...flags, ...words];
  const child = spawn(requireProgram("setpriv"), argv, { stdio: ["ignore", "ignore", "pipe"] });
  const stop = (): boolean => child.kill();
  context.signal.addEventListener("abort", stop);
  const written = (): number => Number(/^wchar: (\d+)/m.exec(readText(`/proc/${child.pid}/io`) ?? "")?.[1] ?? 0);
  const [complaints, [status]] = await withProgress(
    context,
    written,
    Promise.all([text(child.stderr), once(child, "close")]),
  );
  context.signal.removeEventListener("abort", stop);
  if (context.signal.aborted) throw interruption();
  if (status !== 0)
    throw new StcError("failed", "the copy is incomplete", { details: complaints.trim().split("\n").slice(-12) });
}

function stream(context: Context, from: Readable, to: Writable): Promise<void> {
  let count = 0;
  const counting = async function* (chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
    for await (const chunk of chunks) {
      count += chunk.length;
      yield chunk;
    }
  };
  return withProgress(
    context,
    () => count,
    pipeline(from, counting, to, { signal: context.signal, end: to !== process.stdout }),
  ).catch((error: unknown) => {
    throw context.signal.aborted ? interruption() : error;
  });
}

function withProgress<Result>({ report }: Context, bytes: () => number, work: Promise<Result>): Promise<Result> {
  const timer = setInterval(() => report.waiting(`Copying: ${formatSize(bytes())}`), 250);
  return work.finally(() => clearInterval(timer));
}

function copyable(path: string, absence: string): Stats {
  const stats = lstat(path);
  if (!stats) throw new StcError("not-found", absence);
  if (!stats.isFile() && !stats.isDirectory())
    throw new StcError("invalid-argument", `${basename(path)} is neither a file nor a directory`);
  return stats;
}

function lstat(path: string): Stats | undefined {
  return lstatSync(path, { throwIfNoEntry: false });
}
