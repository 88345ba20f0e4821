import { unescapeHex } from "../base/bytes.ts";
import { errnoName, StcError } from "../base/error.ts";
import { runProgram } from "../base/run.ts";
import { formatSize } from "../base/size.ts";
import { DOS_ENTRIES_OFFSET, dosEntries } from "../formats/dos-table.ts";
import type { Partition, PartitionTable } from "../formats/image/partition-table.ts";
import { BlockDevice } from "./block-device.ts";
import { readBytes } from "./files.ts";
import { hexDigits } from "./mapping.ts";
import { readEnds, unreadableError } from "./read-errors.ts";
import { signatureOfFile } from "./signature.ts";
import type { Source } from "./source.ts";
import { withSparseFile } from "./unnamed-file.ts";

const MAX_PARTITIONS = 128;
const EXTENDED = ["0x5", "0xf", "0x85"];

/** Reads the table and probes each partition in place: nothing is attached, and only the right to read is needed. */
export async function readPartitions(source: Source, wholeIfPossible = true): Promise<PartitionTable> {
  const { content, throwAway, signature = {} } = source;
  const [what, device] = content ? [content.path, BlockDevice.byPath(content.path)] : [source.what, source.device];
  const start = readStart(what);
  const size = device?.size ?? start.fileSize;
  const gptAt = [512, 4096].find((offset) => start.bytes.toString("latin1", offset, offset + 8) === "EFI PART");
  const sectorSize = gptAt ?? Number(device?.attribute("queue/logical_block_size") ?? 512);
  // Where the sectors have another size than the GPT was written for, blkid finds only its protective MBR.
  const scheme = signature.partitionTable === "PMBR" && gptAt ? "gpt" : signature.partitionTable;
  // A GPT's header gives the last sector of its disk. libblkid reads no table whose disk is shorter than that.
  const recorded = gptAt ? (Number(start.bytes.readBigUInt64LE(gptAt + 32)) + 1) * gptAt : 0;
  if (recorded > size && signature.partitionTable !== "gpt" && signature.type === undefined)
    return { scheme: "gpt", size, sectorSize, partitions: await listCutPartitions(what, size, recorded, sectorSize) };
  if (scheme === undefined || (wholeIfPossible && signature.type !== undefined)) {
    const whole = {
      number: 0,
      offset: 0,
      size,
      type: "",
      uuid: undefined,
      name: "",
      readOnly: false,
      noAuto: false,
      growfs: false,
    };
    return { scheme: undefined, size, sectorSize, partitions: [{ ...whole, signature }] };
  }

  const listReadable = (sector: number): Promise<Partition[]> =>
    withSparseFile(size, readEnds(what, { offset: 0, size }).pieces, (file) =>
      listPartitions(what, scheme, size, sector, file),
    );
  const list = (sector: number): Promise<Partition[]> =>
    (signature.hasReadErrors && scheme === "gpt"
      ? listReadable(sector)
      : listPartitions(what, scheme, size, sector)
    ).catch((error: unknown) => {
      if (scheme !== "dos") throw error;
      // libblkid reads no MBR whose boot code still looks like FAT or NTFS, so it gets the entries alone.
      return withSparseFile(size, dosRecords(what, sector), (file) => listPartitions(what, scheme, size, sector, file));
    });
  const table = { scheme, size, sectorSize, partitions: await list(sectorSize) };
  // An MBR does not record the size of its sectors, so only a file system at the start of a partition tells.
  if (scheme !== "dos" || (device && !throwAway) || table.partitions.some(hasType)) return table;
  const other = sectorSize === 512 ? 4096 : 512;
  const partitions = await list(other);
  return partitions.some(hasType) ? { ...table, sectorSize: other, partitions } : table;
}

function readStart(path: string): ReturnType<typeof readBytes> {
  try {
    return readBytes(path, 0, 8192);
  } catch (error) {
    throw errnoName(error) === "EIO" ? unreadableError("its partition table") : error;
  }
}

/**
 * The size of sector for which a device's table was written, if the device has another. Many USB enclosures show a disk
 * with 4096 bytes, and the kernel then finds no partitions, or finds them in the wrong places.
 */
export async function foreignSectorSize(source: Source, table: PartitionTable): Promise<number | undefined> {
  const own = source.device?.attribute("queue/logical_block_size");
  if (own === undefined || source.throwAway || source.origin) return undefined;
  if (table.sectorSize !== Number(own)) return table.sectorSize;
  if (table.scheme !== "dos" || table.partitions.some(hasType)) return undefined;
  const other = table.sectorSize === 512 ? 4096 : 512;
  const partitions = await withSparseFile(table.size, dosRecords(source.what, other), (file) =>
    listPartitions(source.what, "dos", table.size, other, file),
  ).catch(() => []);
  return partitions.some(hasType) ? other : undefined;
}

function hasType({ signature }: Partition): boolean {
  return signature.type !== undefined;
}

/** partx gets a sparse file of the recorded size, with the start of the image in it. */
async function listCutPartitions(
  what: string,
  size: number,
  recorded: number,
  sectorSize: number,
): Promise<Partition[]> {
  try {
    const start = new Map([[0, readBytes(what, 0, 2 ** 20).bytes]]);
    const partitions = await withSparseFile(recorded, start, (file) =>
      listPartitions(what, "gpt", size, sectorSize, file),
    );
    return partitions.map((partition) => ({ ...partition, isUnknownToKernel: true }));
  } catch (cause) {
    const message = `it is cut short: it has ${formatSize(size)} of the ${formatSize(recorded)} that its partition table describes`;
    throw new StcError("not-mountable", message, { cause });
  }
}

/** The MBR without its boot code, and the record of each logical partition, by their offsets. */
function dosRecords(what: string, sectorSize: number): Map<number, Buffer> {
  const records = new Map<number, Buffer>();
  const readLink = (sector: number): number | undefined => {
    const { bytes } = readBytes(what, sector * sectorSize, 512);
    // The six bytes before the entries hold the disk's ID, from which each PARTUUID is made.
    records.set(sector * sectorSize, bytes.fill(0, 0, Math.min(bytes.length, DOS_ENTRIES_OFFSET - 6)));
    return dosEntries(bytes).find(({ type }) => EXTENDED.includes(`0x${type.toString(16)}`))?.start;
  };
  const extended = readLink(0);
  let next: number | undefined = 0;
  for (let count = 0; extended && next !== undefined && count < MAX_PARTITIONS; count++)
    next = readLink(extended + next);
  return records;
}

async function listPartitions(
  what: string,
  scheme: string,
  size: number,
  sectorSize: number,
  tableFile = what,
): Promise<Partition[]> {
  const columns = "--output=NR,START,SECTORS,TYPE,UUID,FLAGS,NAME";
  const { stdout, stderr, exitCode } = await runProgram([
    "partx",
    "--raw",
    "--noheadings",
    columns,
    `--sector-size=${sectorSize}`,
    "-",
    tableFile,
  ]);
  if (exitCode !== 0) throw new StcError("not-mountable", "its partition table cannot be read", { details: [stderr] });
  const rows = stdout
    .split("\n")
    .filter(Boolean)
    .map((line) => line.split(" "));
  if (rows.length > MAX_PARTITIONS)
    throw new StcError("not-mountable", `it has more than ${MAX_PARTITIONS} partitions`);
  const partitions: Partition[] = [];
  for (const [number, first, sectors, type = "", uuid, flags = "0", label = ""] of rows) {
    if (EXTENDED.includes(type)) continue;
    // partx counts 512 bytes, whatever the size of a sector.
    const [offset, length, name] = [Number(first) * 512, Number(sectors) * 512, unescapeHex(label)];
    const isCut = offset + length > size;
    const bit = (place: bigint): boolean => scheme === "gpt" && ((BigInt(flags) >> place) & 1n) === 1n;
    const savedSize = Math.max(Math.min(length, Math.floor((size - offset) / 512) * 512), 0);
    const found = savedSize === 0 ? {} : await signatureOfFile(what, { offset, size: savedSize });
    partitions.push({
      ...{ number: Number(number), offset, size: length, type: hexDigits(type), uuid: uuid || undefined, name },
      ...{ noAuto: bit(63n), readOnly: bit(60n), growfs: bit(59n), isCut, savedSize },
      signature: {
        ...found,
        partitionName: name || undefined,
        partitionUuid: uuid || undefined,
        partitionTable: undefined,
      },
    });
  }
  return partitions;
}
