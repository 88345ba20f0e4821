import { StcError } from "../base/error.ts";
import type { Partition, PartitionTable } from "../formats/image/partition-table.ts";
import { runOnManager } from "../jobs/submit.ts";
import type { Opened } from "../layers/builder.ts";
import type { BlockDevice } from "../probe/block-device.ts";
import type { StackBuilder } from "../stack/builder.ts";
import { sourceOf } from "../stack/devices.ts";
import { openLayer } from "../stack/open.ts";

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
  const { device } = disk.source;
  if (device && (!readOnly || device.readOnly) && !device.name.startsWith("dm-")) return disk;
  const partitionScan = { readOnly, sectorSize: table.sectorSize === 512 ? undefined : table.sectorSize };
  return (await openLayer(builder, disk, { options: [], partitionScan })) ?? disk;
}

export async function partitionOf(builder: StackBuilder, disk: Opened, partition: Partition): Promise<Opened> {
  const { number, offset, signature } = partition;
  const { device, what } = disk.source;
  const find = (): BlockDevice | undefined =>
    number === 0 ? device : device?.partitions.find((one) => Number(one.attribute("partition")) === number);
  if (device && !find() && !builder.context.dryRun) {
    await runOnManager(builder.context, ["partx", "--add", "--nr", `${number}`, device.node]);
    await builder.settle();
  }
  const found = find();
  if (!found && builder.context.dryRun) {
    return {
      ...disk,
      source: {
        kind: "planned",
        what: number === 0 ? what : `${what}p${number}`,
        signature,
        readOnly: partition.readOnly,
      },
    };
  }
  if (!found || Number(found.attribute("start") ?? 0) * 512 !== offset) {
    throw new StcError("failed", `the kernel does not see partition ${number} of ${what} where its table has it`);
  }
  return { ...disk, source: { ...(await sourceOf(found, signature)), readOnly: found.readOnly || partition.readOnly } };
}

/** On a disk that can be written, these types would replay their log even for a read-only mount. */
export function readOnlyOptions(given: readonly string[], type?: string): string[] {
  const noReplay = { xfs: ["norecovery"], f2fs: ["norecovery"], btrfs: ["rescue=nologreplay"] }[type ?? ""] ?? [];
  return [...given.filter((option) => !/^r[ow]$/.test(option)), "ro", ...noReplay];
}
