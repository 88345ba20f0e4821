import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, ftruncateSync, mkdtempSync, openSync, rmSync, writeSync } from "node:fs";
import { basename } from "node:path";
import { text } from "node:stream/consumers";
import { interruption, StcError } from "../base/error.ts";
import { requireProgram } from "../base/run.ts";
import { formatSize } from "../base/size.ts";
import type { Context } from "../jobs/context.ts";
import { readMounts } from "../jobs/read-mounts.ts";
import { isProtected } from "../mounts/plan/protection.ts";
import type { BlockDevice } from "../probe/block-device.ts";
import { attachedLoops } from "../probe/loops.ts";
import { pathsOfLayer } from "../probe/unit-files.ts";
import type { Layer } from "./layer.ts";
import { baseOf, deviceLayer, deviceLayerName } from "./layer-unit.ts";
import { loopSettings, withFreeLoop } from "./loop.ts";
import { formatOf, isUnknownImage, type Magic } from "./magic.ts";
import type { LayerBuilder, Opened } from "./opened.ts";
import { digest, storeDirectory, usableBytes } from "./snapshot-store.ts";

type Format = keyof typeof PROGRAMS;

const PROGRAMS = { gzip: "gzip", xz: "xz-utils", zstd: "zstd" };
const MAGICS: readonly Magic<Format>[] = [
  ["gzip", 0, "\x1f\x8b\x08"],
  ["xz", 0, "\xfd7zXZ\0"],
  ["zstd", 0, "\x28\xb5\x2f\xfd"],
];

const BLOCK = Buffer.alloc(4096);
/** How much is written between two looks at the free space. */
const CHECK_BYTES = 4 * 2 ** 20;

/** A compressed image, unpacked into a deleted file that lasts as long as its read-only loop device. */
export const packed: Layer<Format> = {
  kind: "packed",
  programs: PROGRAMS,
  actions: ["attaching the unpacked image", "discarding the unpacked image"],
  stage: ["unpack", "#d9d9d9"],
  detect(source, request) {
    const format = isUnknownImage(source) ? formatOf(source.what, MAGICS) : undefined;
    if (format === undefined || isProtected(request)) return format;
    throw new StcError("not-mountable", `it is compressed with ${format}, so changes could not be written back`, {
      remedy: "Add --read-only or --ephemeral.",
    });
  },
  open: openPacked,
  identify: ({ backingFile = "" }) => /\/stc-unpacked-\w+\/(\w+) \(deleted\)$/.exec(backingFile)?.[1],
  describe: (_device, identity) => ({ kind: "unpacked", file: pathsOfLayer(unitOf(identity), "system")[0] }),
  closeCommand: ({ node }) => ["losetup", "--detach", node],
};

function unitOf(identity: string): string {
  return deviceLayerName("packed", identity);
}

async function openPacked(format: Format, below: Opened, builder: LayerBuilder): Promise<Opened> {
  const { context } = builder;
  const { source } = below;
  const identity = digest(source.what);
  const find = async (): Promise<BlockDevice | undefined> =>
    attachedLoops().find((loop) => packed.identify(loop) === identity);
  const withOrigin = (top: Opened): Opened => ({ ...top, source: { ...top.source, origin: source } });
  const attached = await find();
  if (attached) return withOrigin(await builder.useDevice(attached, below.requires));

  const program = requireProgram(format, PROGRAMS);
  const attach = (file: string): Promise<Opened> =>
    withFreeLoop(context, source.what, unitOf(identity), async (node) => {
      const settings = loopSettings(node, file, ["--read-only"]);
      const unit = deviceLayer(unitOf(identity), `Unpacked copy of ${source.what}`, baseOf(below), settings);
      return withOrigin(await builder.startDevice(unit, node, find, { readOnly: true }));
    });
  if (context.dryRun) return attach(`/proc/${process.pid}/fd/N`);
  builder.requireRoot();
  const store = storeDirectory(readMounts(context).table);
  const directory = mkdtempSync(`${store}/stc-unpacked-`);
  const file = openSync(`${directory}/${identity}`, "wx+", 0o600);
  try {
    rmSync(directory, { recursive: true });
    await unpack(context, program, source.what, file, store);
    return await attach(`/proc/${process.pid}/fd/${file}`);
  } finally {
    closeSync(file);
  }
}

/** Blocks of zeros become holes. `directory` is where the file takes its space. */
async function unpack(context: Context, program: string, path: string, file: number, directory: string): Promise<void> {
  const input = openSync(path, "r");
  const child = spawn(program, ["--decompress", "--stdout"], { stdio: [input, "pipe", "pipe"] });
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
  if (status !== 0)
    throw new StcError("not-mountable", "it cannot be unpacked", { details: complaints?.trim().split("\n") ?? [] });
  ftruncateSync(file, size);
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
