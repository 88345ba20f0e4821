import type { Signature } from "../formats/signature.ts";
import { BlockDevice } from "./block-device.ts";
import { statPath } from "./files.ts";
import type { MountTable } from "./mount-table.ts";
import { signaturesOf } from "./signature.ts";
import { matchesTag, parseTag } from "./tag.ts";

/** All block devices and their signatures at one moment, for the items of one command to share. */
export class DeviceScan {
  /** By name. */
  readonly mappings: ReadonlyMap<string, BlockDevice>;
  private thorough: Promise<ReadonlyMap<BlockDevice, Signature>> | undefined;

  private constructor(
    readonly signatures: ReadonlyMap<BlockDevice, Signature>,
    private readonly table: MountTable,
  ) {
    const mapped = BlockDevice.all().filter(({ name }) => name.startsWith("dm-"));
    this.mappings = new Map(mapped.map((device) => [device.attribute("dm/name") ?? "", device]));
  }

  static async read(table: MountTable): Promise<DeviceScan> {
    return new DeviceScan(await signaturesOf(BlockDevice.all()), table);
  }

  /** The signatures again, with blkid asked about each device on which udev found nothing. */
  rescan(): Promise<ReadonlyMap<BlockDevice, Signature>> {
    this.thorough ??= signaturesOf(BlockDevice.all(), true);
    return this.thorough;
  }

  /** The devices that a path or a tag names. A file that cannot be looked at safely is taken to be there. */
  find(what: string): { lower: BlockDevice[]; present: boolean } {
    const tag = parseTag(what);
    if (tag) {
      const lower = [...this.signatures].flatMap(([device, signature]) => (matchesTag(signature, tag) ? device : []));
      return { lower, present: lower.length > 0 };
    }
    if (!this.table.isSafeToStat(what)) return { lower: [], present: true };
    const device = BlockDevice.byPath(what);
    return device
      ? { lower: [device], present: device.size > 0 }
      : { lower: [], present: statPath(what) !== undefined };
  }
}
