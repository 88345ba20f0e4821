import { dirname } from "node:path";
import { unescapeHex } from "../base/bytes.ts";
import { hasCode, StcError } from "../base/error.ts";
import { runProgram } from "../base/run.ts";
import { dosEntries } from "../formats/dos-table.ts";
import { preferTable, type Signature } from "../formats/signature.ts";
import { BlockDevice, type Properties, parseProperties } from "./block-device.ts";
import { attempt, isReadable, readBytes, statPath } from "./files.ts";
import type { Stretch } from "./read-errors.ts";
import { END_BYTES, isReadError, readEnds } from "./read-errors.ts";
import { withSparseFile } from "./unnamed-file.ts";

const BLKID_NOTHING_FOUND = 2;
const BLKID_AMBIVALENT = 8;

/** udev's answer, or else blkid's. Undefined if udev has not seen the device and we may not read it. */
export async function signatureOfDevice(device: BlockDevice): Promise<Signature | undefined> {
  const recorded = recordedSignature(device);
  if (recorded?.type !== undefined) return recorded;
  // A record with no type may be older than mkfs, and does not tell "empty" from "two signatures".
  return (await signatureOfFile(device.node)) ?? recorded;
}

/** udev's answer. The device is read only if it has both a signature and a sign of partitions. */
export function recordedSignature(device: BlockDevice, mayHavePartitions = true): Signature | undefined {
  const found = device.udev && toSignature(device.udev);
  if (!found || device.isPartition) return found;
  return preferTable(found, () => {
    // blkid reports no MBR in a sector that still looks like FAT or NTFS, but the kernel reads it.
    const partitions = mayHavePartitions ? device.partitions : [];
    if (partitions.length === 0 && found.partitionTable === undefined) return [];
    return dosStarts(device.node, device) ?? partitions.map((partition) => Number(partition.attribute("start")));
  });
}

/**
 * For a sweep over all devices, partitions included, which passes over those that cannot be read. It believes udev,
 * unless it is `thorough`: then it looks again at each device on which udev found nothing, since udev misses a write
 * now and then.
 */
export async function signaturesOf(
  devices: readonly BlockDevice[],
  thorough = false,
): Promise<Map<BlockDevice, Signature>> {
  const signatures = new Map<BlockDevice, Signature>();
  const unseen: BlockDevice[] = [];
  // In sysfs a partition lies inside its disk. This spares a listing of each disk's directory.
  const partitioned = new Set(devices.map(({ sysPath }) => dirname(sysPath)));
  for (const device of devices) {
    const recorded = recordedSignature(device, partitioned.has(device.sysPath));
    if (recorded) signatures.set(device, recorded);
    const doubtful = !recorded || (thorough && (recorded.type ?? recorded.partitionTable) === undefined);
    if (doubtful && device.size > 0) unseen.push(device);
  }
  await Promise.all(
    unseen.map(async (device) => {
      const signature = await signatureOfFile(device.node).catch(() => undefined);
      if (signature) signatures.set(device, signature);
    }),
  );
  return signatures;
}

/** Asks blkid, past its cache, about a file or a stretch of it. Undefined if we may not read the file. */
export async function signatureOfFile(path: string, stretch?: Stretch): Promise<Signature | undefined> {
  if (!isReadable(path)) return undefined;
  const device = BlockDevice.byPath(path);
  const found = await askBlkid(path, stretch).catch((error: unknown) => {
    if (!hasCode(error, "failed") || !isReadError(error.details.join())) throw error;
    return {} as Signature;
  });
  const isFound = (found.type ?? found.partitionTable ?? found.ambivalent) !== undefined;
  const whole = { offset: 0, size: device?.size ?? statPath(path)?.size ?? 0 };
  const signature = isFound ? found : ((await probeDamaged(path, stretch ?? whole)) ?? found);
  return stretch || device?.isPartition ? signature : preferTable(signature, () => dosStarts(path, device) ?? []);
}

async function askBlkid(path: string, stretch?: Stretch): Promise<Signature> {
  const range = stretch ? [`--offset=${stretch.offset}`, `--size=${stretch.size}`] : [];
  const { stdout, stderr, exitCode } = await runProgram(["blkid", "--probe", "--output", "udev", ...range, "--", path]);
  const signature = toSignature(parseProperties(stdout));
  if (exitCode === BLKID_AMBIVALENT) return { ambivalent: signature.ambivalent ?? [] };
  if (exitCode !== 0 && (exitCode !== BLKID_NOTHING_FOUND || stderr !== ""))
    throw new StcError("failed", `blkid cannot read ${path}`, { details: [stderr || "it did not finish in time"] });
  return signature;
}

/**
 * At the first sector that it cannot read, blkid gives up and reports nothing. So it is asked again about a copy of what
 * can be read. Undefined if there is no such sector.
 */
async function probeDamaged(path: string, stretch: Stretch): Promise<Signature | undefined> {
  // A file that ends before the stretch does is cut short, and not damaged.
  const length = BlockDevice.byPath(path)?.size ?? statPath(path)?.size ?? 0;
  const { pieces, firstError } = readEnds(path, { ...stretch, size: Math.min(stretch.size, length - stretch.offset) });
  if (firstError === undefined) return undefined;
  const ofCopy = await withSparseFile(stretch.size, pieces, (copy) => askBlkid(copy));
  // NTFS and exFAT are known only by a record that may lie anywhere.
  const mayLieBetween = (ofCopy.type ?? ofCopy.partitionTable) === undefined && firstError >= END_BYTES;
  const shorter = { ...stretch, size: stretch.size - END_BYTES };
  return { ...(mayLieBetween ? await askBlkid(path, shorter).catch(() => ofCopy) : ofCopy), hasReadErrors: true };
}

/** Where the partitions of an MBR start, of those that start on the disk. Undefined if it cannot be read. */
function dosStarts(path: string, device: BlockDevice | undefined): number[] | undefined {
  return attempt(() => {
    const { bytes, fileSize } = readBytes(path, 0, 512);
    return dosEntries(bytes).flatMap(({ start }) => (start * 512 < (device?.size ?? fileSize) ? start : []));
  });
}

/** Whether the first MiB is all zeros. */
export function isBlank(path: string, start = 0): boolean {
  return attempt(() => readBytes(path, start, 2 ** 20).bytes.every((byte) => byte === 0)) ?? false;
}

/** Whether an ext3 or ext4 superblock asks for its journal to be replayed, which a read-only medium cannot do. */
export function needsRecovery(path: string, start = 0): boolean | undefined {
  const [featureIncompatOffset, recoverFlag] = [1024 + 0x60, 0x4];
  const [features] = attempt(() => readBytes(path, start + featureIncompatOffset, 1).bytes) ?? [];
  return features === undefined ? undefined : (features & recoverFlag) !== 0;
}

export function toSignature(property: Properties): Signature {
  const encoded = (name: string): string | undefined => {
    const value = property(name);
    return value && unescapeHex(value);
  };
  return {
    usage: property("ID_FS_USAGE"),
    type: property("ID_FS_TYPE"),
    label: encoded("ID_FS_LABEL_ENC") ?? property("ID_FS_LABEL"),
    uuid: encoded("ID_FS_UUID_ENC") ?? property("ID_FS_UUID"),
    memberUuid: property("ID_FS_UUID_SUB"),
    logOf: property("ID_FS_LOGUUID"),
    partitionName: encoded("ID_PART_ENTRY_NAME"),
    partitionUuid: property("ID_PART_ENTRY_UUID"),
    // A partition's record inherits the table's type from its disk.
    partitionTable: property("ID_PART_ENTRY_NUMBER") ? undefined : property("ID_PART_TABLE_TYPE"),
    ambivalent: property("ID_FS_AMBIVALENT")
      ?.split(" ")
      .map((found) => found.split(":")[1] ?? found),
  };
}
