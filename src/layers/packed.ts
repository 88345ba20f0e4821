import type { Stats } from "node:fs";
import { closeSync, mkdtempSync, openSync, rmSync, statSync } from "node:fs";
import { StcError } from "../base/error.ts";
import { requireProgram } from "../base/run.ts";
import { readMounts } from "../jobs/read-mounts.ts";
import { isProtected } from "../mounts/plan/protection.ts";
import type { BlockDevice } from "../probe/block-device.ts";
import { statPath } from "../probe/files.ts";
import { attachedLoops } from "../probe/loops.ts";
import { pathsOfLayer, transientFolder } from "../probe/unit-files.ts";
import type { Layer } from "./layer.ts";
import { baseOf, deviceLayer, deviceLayerName } from "./layer-unit.ts";
import { loopSettings, withFreeLoop } from "./loop.ts";
import { formatOf, isUnknownImage, type Magic } from "./magic.ts";
import type { LayerBuilder, Opened } from "./opened.ts";
import { digest, storeDirectory } from "./snapshot-store.ts";
import { unpack, unzipCommand } from "./unpack.ts";

type Format = keyof typeof PROGRAMS;

const PROGRAMS = { gzip: "gzip", xz: "xz-utils", zstd: "zstd", bzip2: "bzip2", unzip: "unzip" };
const MAGICS: readonly Magic<Format>[] = [
  ["gzip", 0, "\x1f\x8b\x08"],
  ["xz", 0, "\xfd7zXZ\0"],
  ["zstd", 0, "\x28\xb5\x2f\xfd"],
  // pzstd begins with a frame that decoders skip.
  ["zstd", 0, "P*M\x18"],
  ["bzip2", 0, "BZh"],
  ["unzip", 0, "PK\x03\x04"],
];

/** A compressed image, unpacked into a deleted file that lasts as long as its read-only loop device. */
export const packed: Layer<Format> = {
  kind: "packed",
  programs: PROGRAMS,
  actions: ["attaching the unpacked image", "discarding the unpacked image"],
  stage: ["unpack", "#d9d9d9"],
  detect(source, request) {
    const format = isUnknownImage(source) ? formatOf(source.what, MAGICS) : undefined;
    if (format === undefined || isProtected(request)) return format;
    throw new StcError(
      "not-mountable",
      `it is compressed with ${format.replace("unzip", "zip")}, so changes could not be written back`,
      {
        remedy: "Add --read-only or --ephemeral.",
      },
    );
  },
  showsSameDisk: true,
  open: openPacked,
  devicesOnFile: unpackedCopies,
  identify: ({ backingFile = "" }) => /\/stc-unpacked-\w+\/(\w+) \(deleted\)$/.exec(backingFile)?.[1],
  describe: (_device, identity) => ({ kind: "unpacked", file: pathsOfLayer(unitOf(identity), "system")[0] }),
  closeCommand: ({ node }) => ["losetup", "--detach", node],
};

function unitOf(identity: string): string {
  return deviceLayerName("packed", identity);
}

/** Nothing keeps the packed file open, so its inode alone could be that of a later file. */
function identityOf({ dev, ino, size, mtimeMs }: Stats): string {
  return digest(`${dev} ${ino} ${size} ${mtimeMs}`);
}

/** The loop devices with what is in this file now, or with what was in it if it is gone. */
function unpackedCopies(path: string): BlockDevice[] {
  const stats = statPath(path);
  return attachedLoops().filter((loop) => {
    const identity = packed.identify(loop);
    if (identity === undefined) return false;
    if (!stats) return pathsOfLayer(unitOf(identity), "system").includes(path);
    // An older stc has named its unit after the path.
    const started =
      identity === digest(path) ? statPath(`${transientFolder("system")}/${unitOf(identity)}`) : undefined;
    return started ? stats.ctimeMs < started.mtimeMs : identity === identityOf(stats);
  });
}

async function openPacked(format: Format, below: Opened, builder: LayerBuilder): Promise<Opened> {
  const { context } = builder;
  const { source } = below;
  const identity = identityOf(statSync(source.what));
  const find = async (): Promise<BlockDevice | undefined> =>
    attachedLoops().find((loop) => packed.identify(loop) === identity) ?? unpackedCopies(source.what)[0];
  const withOrigin = (top: Opened): Opened => ({ ...top, source: { ...top.source, origin: source } });
  const attached = await find();
  if (attached) return withOrigin(await builder.useDevice(attached, below.requires));

  const program = requireProgram(format, PROGRAMS);
  const command = format === "unzip" ? await unzipCommand(program, source.what) : [program, "--decompress", "--stdout"];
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
    await unpack(context, command, source.what, file, store);
    return await attach(`/proc/${process.pid}/fd/${file}`);
  } finally {
    closeSync(file);
  }
}
