import { StcError } from "../../error.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import type { Partition, PartitionTable } from "../../probe/partitions.ts";
import { type Footing, sourceOf } from "../layers/footing.ts";
import { openLoop } from "../layers/loop.ts";
import type { Scaffold } from "../layers/scaffold.ts";
import { runOnManager } from "../submit.ts";

/**
 * Makes the partitions of an image or disk reachable. `frozen` puts a disk behind a read-only loop device too, since a
 * read-only mount alone may still replay a journal.
 */
export function attachDisk(
  scaffold: Scaffold,
  footing: Footing,
  table: PartitionTable,
  frozen: boolean,
): Promise<Footing> {
  const { device } = footing.source;
  if (device && (!frozen || device.readOnly) && !device.name.startsWith("dm-")) return Promise.resolve(footing);
  return openLoop(scaffold, footing, {
    readOnly: frozen,
    sectorSize: table.sectorSize === 512 ? undefined : table.sectorSize,
  });
}

export async function partitionOf(scaffold: Scaffold, disk: Footing, partition: Partition): Promise<Footing> {
  const { number, offset, signature } = partition;
  const { device, what } = disk.source;
  const find = (): BlockDevice | undefined =>
    number === 0 ? device : device?.partitions.find((one) => Number(one.attribute("partition")) === number);
  if (device && !find() && !scaffold.session.dryRun) {
    await runOnManager(scaffold.session, ["partx", "--add", "--nr", `${number}`, device.node]);
    await scaffold.settle();
  }
  const found = find();
  if (!found && scaffold.session.dryRun) {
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
    throw new StcError(`the kernel does not see partition ${number} of ${what} where its table has it`);
  }
  return { ...disk, source: { ...(await sourceOf(found, signature)), readOnly: found.readOnly || partition.readOnly } };
}

/** On a disk that can be written, these types would replay their log even for a read-only mount. */
export function readOnlyOptions(given: readonly string[], type?: string): string[] {
  const noReplay = { xfs: ["norecovery"], f2fs: ["norecovery"], btrfs: ["rescue=nologreplay"] }[type ?? ""] ?? [];
  return [...given.filter((option) => !/^r[ow]$/.test(option)), "ro", ...noReplay];
}
