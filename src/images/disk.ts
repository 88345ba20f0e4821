import { StcError } from "../base/error.ts";
import { shellWord } from "../base/shell-word.ts";
import { formatSize } from "../base/size.ts";
import { cutError, type Partition, type PartitionTable } from "../formats/image/partition-table.ts";
import { runOnManager } from "../jobs/submit.ts";
import { showing } from "../layers/foresee.ts";
import { builtOn, type Opened } from "../layers/opened.ts";
import { otherFormatError } from "../layers/other-formats.ts";
import type { BlockDevice } from "../probe/block-device.ts";
import { foreignSectorSize } from "../probe/partitions.ts";
import type { Source } from "../probe/source.ts";
import type { StackBuilder } from "../stack/builder.ts";
import { sourceOf } from "../stack/devices.ts";
import { openLayer } from "../stack/open.ts";
import { noReplayOptions } from "../systemd/unit/file-systems.ts";

/**
 * Makes the partitions of an image or disk reachable. `readOnly` puts a disk behind a read-only loop device too, since a
 * read-only mount alone may still replay a journal.
 */
export async function attachDisk(
  builder: StackBuilder,
  disk: Opened,
  table: PartitionTable,
  readOnly: boolean,
): Promise<Opened> {
  const { kind, device, throwAway } = disk.source;
  if (throwAway || kind === "planned") return disk;
  if (device && (!readOnly || device.readOnly) && !device.name.startsWith("dm-")) return disk;
  const partitionScan = { readOnly, sectorSize: table.sectorSize === 512 ? undefined : table.sectorSize };
  return (await openLayer(builder, disk, { options: [], partitionScan })) ?? disk;
}

export async function partitionOf(builder: StackBuilder, disk: Opened, partition: Partition): Promise<Opened> {
  const { number, offset, signature } = partition;
  const { device, what, throwAway } = disk.source;
  if (partition.isCut) allowCut(builder, disk.source, partition);
  if ((throwAway || partition.isUnknownToKernel) && number > 0) {
    const mapped = (await openLayer(builder, disk, { options: [], mapPartition: partition })) ?? disk;
    // Through the mapping, an earlier call may have changed what the table's probe has shown.
    const { partitionName, partitionUuid } = signature;
    const current = {
      ...(mapped.source.signature ?? signature),
      partitionName,
      partitionUuid,
      partitionTable: undefined,
    };
    return { ...mapped, source: { ...mapped.source, signature: current, isCut: partition.isCut || disk.source.isCut } };
  }
  const find = (): BlockDevice | undefined =>
    number === 0 ? device : device?.partitions.find((one) => Number(one.attribute("partition")) === number);
  if (device && !find() && !builder.context.dryRun) {
    await runOnManager(builder.context, ["partx", "--add", "--nr", `${number}`, device.node]);
    await builder.settle();
  }
  const found = find();
  if (!found && builder.context.dryRun) {
    const node = number === 0 ? what : `${what}p${number}`;
    const foreseen = { ...showing(disk.source, partition), readOnly: partition.readOnly };
    return builtOn(disk, { ...disk, source: { ...foreseen, kind: "planned", what: node } });
  }
  if (!found || Number(found.attribute("start") ?? 0) * 512 !== offset) {
    throw new StcError("failed", `the kernel does not see partition ${number} of ${what} where its table has it`);
  }
  const source = { ...(await sourceOf(found, signature)), readOnly: found.readOnly || partition.readOnly };
  return builtOn(disk, { ...disk, source });
}

/** A file system that finds its end missing may write to say so, which only a snapshot may take. */
function allowCut({ context }: StackBuilder, { throwAway, origin }: Source, partition: Partition): void {
  const { number, size, savedSize = 0 } = partition;
  if (!throwAway) throw cutError(partition);
  const piece = origin?.kind === "image" && otherFormatError(origin.what);
  if (piece) throw piece;
  if (savedSize === 0) throw new StcError("not-mountable", `it is cut short: partition ${number} begins past its end`);
  context.report.warn(
    `partition ${number} is cut short: ${formatSize(savedSize)} of its ${formatSize(size)} are there, and reading past that fails`,
  );
}

/** In a snapshot the log may be replayed. Anywhere else that would write to the disk. */
export function readOnlyOptions(given: readonly string[], source?: Source): string[] {
  return [
    ...given.filter((option) => !/^r[ow]$/.test(option)),
    "ro",
    ...(source?.throwAway ? [] : noReplayOptions(source?.signature?.type)),
  ];
}

/** Refuses a device whose partitions the kernel cannot find, since it has come out of another enclosure. */
export async function refuseForeignSectors(source: Source, table: PartitionTable): Promise<void> {
  const sectorSize = await foreignSectorSize(source, table);
  if (sectorSize === undefined) return;
  const attach = `losetup --find --show --partscan --sector-size=${sectorSize} ${shellWord(source.what)}`;
  throw new StcError(
    "not-mountable",
    `it was partitioned with sectors of ${sectorSize} bytes, as in another enclosure, and has other sectors now`,
    { remedy: `Add --read-only to read it. To write to it, mount the device that this prints: ${attach}` },
  );
}
