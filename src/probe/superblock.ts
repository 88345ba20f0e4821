import { attempt, readBytes } from "./files.ts";
import type { Source } from "./source.ts";

// blkid does not tell whether a file system has further devices, so these fields of the superblocks are read here.

/** The devices that the kernel opens together with the one that is mounted. */
export interface OtherDevices {
  /** "journal" is that of ext3 or ext4. The kernel finds an "unknown" one in a way that no mount option can change. */
  readonly kind: "btrfs" | "journal" | "unknown";
  readonly count: number;
  /** The UUID that blkid shows for them, as 32 hex digits. */
  readonly uuid: string;
}

export const BTRFS = { offset: 0x10000, length: 4096, fsid: 0x20, devices: 0x88, metadataUuid: 0x23b };

/** The last four bytes of a UUID that stc has given to a btrfs in a snapshot. */
export const OWN_UUID_ENDING = Buffer.from("stc\0");

type Reader = readonly [offset: number, length: number, read: (superblock: Buffer) => OtherDevices | undefined];

const unknown = (count: number): OtherDevices | undefined =>
  count > 0 ? { kind: "unknown", count, uuid: "" } : undefined;

const EXT: Reader = [
  1024,
  256,
  (superblock) => {
    const [hasJournal, journalInode] = [superblock.readUInt32LE(0x5c) & 0x4, superblock.readUInt32LE(0xe0)];
    if (!hasJournal || journalInode !== 0) return undefined;
    return { kind: "journal", count: 1, uuid: superblock.toString("hex", 0xd0, 0xe0) };
  },
];

const READERS: Readonly<Record<string, Reader>> = {
  ext3: EXT,
  ext4: EXT,
  btrfs: [
    BTRFS.offset,
    BTRFS.length,
    (superblock) => {
      const count = superblock.readUInt32LE(BTRFS.devices) - 1;
      const at = hasOwnUuid(superblock) ? BTRFS.metadataUuid : BTRFS.fsid;
      return count > 0 ? { kind: "btrfs", count, uuid: superblock.toString("hex", at, at + 16) } : undefined;
    },
  ],
  // The paths of up to eight devices, in entries of 68 bytes. The first is the device itself.
  f2fs: [1024 + 2201, 8 * 68, (list) => unknown([1, 2, 3, 4, 5, 6, 7].filter((index) => list[index * 68]).length)],
  bcachefs: [4096, 128, (superblock) => unknown(superblock.readUInt8(123) - 1)],
  // The flag for a log on the same device.
  jfs: [32768, 64, (superblock) => unknown(superblock.readUInt32LE(36) & 0x800 ? 0 : 1)],
  // The number of the journal's device.
  reiserfs: [65536, 64, (superblock) => unknown(superblock.readUInt32LE(16) === 0 ? 0 : 1)],
};

/** Undefined for a file system on one device, and for one that cannot be read. */
export function otherDevicesOf({ what, content, signature }: Source): OtherDevices | undefined {
  const reader = READERS[signature?.type ?? ""];
  if (!reader) return undefined;
  const [offset, length, read] = reader;
  return attempt(() => read(readBytes(content?.path ?? what, (content?.offset ?? 0) + offset, length).bytes));
}

export function hasOwnUuid(btrfsSuperblock: Buffer): boolean {
  return btrfsSuperblock.subarray(BTRFS.fsid + 12, BTRFS.fsid + 16).equals(OWN_UUID_ENDING);
}
