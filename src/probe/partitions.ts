import { mkdtempSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { unescapeHex } from "../base/bytes.ts";
import { StcError } from "../base/error.ts";
import { runProgram } from "../base/run.ts";
import { formatSize } from "../base/size.ts";
import type { Partition, PartitionTable } from "../formats/image/partition-table.ts";
import { BlockDevice } from "./block-device.ts";
import { readBytes } from "./files.ts";
import { hexDigits } from "./mapping.ts";
import { signatureOfFile } from "./signature.ts";
import type { Source } from "./source.ts";

const MAX_PARTITIONS = 128;
const EXTENDED = ["0x5", "0xf", "0x85"];

/** Reads the table and probes each partition in place: nothing is attached, and only the right to read is needed. */
export async function readPartitions(source: Source, wholeIfPossible = true): Promise<PartitionTable> {
  const { content, throwAway, signature = {} } = source;
  const [what, device] = content ? [content.path, BlockDevice.byPath(content.path)] : [source.what, source.device];
  const start = readBytes(what, 0, 8192);
  const size = device?.size ?? start.fileSize;
  const gptAt = [512, 4096].find((offset) => start.bytes.toString("latin1", offset, offset + 8) === "EFI PART");
  const sectorSize = gptAt ?? Number(device?.attribute("queue/logical_block_size") ?? 512);
  const scheme = signature.partitionTable;
  // A GPT's header gives the last sector of its disk. libblkid reads no table whose disk is shorter than that.
  const recorded = gptAt ? (Number(start.bytes.readBigUInt64LE(gptAt + 32)) + 1) * gptAt : 0;
  if (recorded > size && scheme !== "gpt" && signature.type === undefined)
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

  const table = { scheme, size, sectorSize, partitions: await listPartitions(what, scheme, size, sectorSize) };
  // An MBR does not record the size of its sectors, so only a file system at the start of a partition tells.
  if (scheme !== "dos" || (device && !throwAway) || table.partitions.some(hasType)) return table;
  const partitions = await listPartitions(what, scheme, size, 4096);
  return partitions.some(hasType) ? { ...table, sectorSize: 4096, partitions } : table;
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
  const folder = mkdtempSync(`${tmpdir()}/stc-`);
  try {
    writeFileSync(`${folder}/table`, readBytes(what, 0, 2 ** 20).bytes);
    truncateSync(`${folder}/table`, recorded);
    const partitions = await listPartitions(what, "gpt", size, sectorSize, `${folder}/table`);
    return partitions.map((partition) => ({ ...partition, isUnknownToKernel: true }));
  } catch (cause) {
    const message = `it is cut short: it has ${formatSize(size)} of the ${formatSize(recorded)} that its partition table describes`;
    throw new StcError("not-mountable", message, { cause });
  } finally {
    rmSync(folder, { recursive: true });
  }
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
    const found = isCut ? {} : await signatureOfFile(what, [`--offset=${offset}`, `--size=${length}`]);
    partitions.push({
      ...{ number: Number(number), offset, size: length, type: hexDigits(type), uuid: uuid || undefined, name },
      ...{ noAuto: bit(63n), readOnly: bit(60n), growfs: bit(59n), isCut },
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
