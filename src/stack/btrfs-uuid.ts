import { createHash, randomBytes } from "node:crypto";
import { open } from "node:fs/promises";
import { StcError } from "../base/error.ts";
import type { BlockDevice } from "../probe/block-device.ts";
import { readBytes } from "../probe/files.ts";
import { isTemporary } from "../probe/snapshots.ts";
import { BTRFS, hasOwnUuid, OWN_UUID_ENDING } from "../probe/superblock.ts";

// The kernel keeps one list of disks for each btrfs UUID, and udev adds every disk that it sees. So only a new UUID
// keeps it from joining a snapshot to a real disk. `btrfstune -m` would set one, but it finds the disks by UUID too.

const [CHECKSUM_BYTES, INCOMPATIBLE_FLAGS, CHECKSUM_TYPE] = [32, 0xbc, 0xc4];
/** With this flag, the UUID in the metadata may differ from the one that the file system shows. */
const METADATA_UUID_FLAG = 1 << 10;

/** By the number that the superblock has for them. Node has neither xxhash (1) nor BLAKE2b of 256 bits (3). */
const CHECKSUMS: Readonly<Record<number, (bytes: Buffer) => Buffer>> = {
  0: crc32c,
  2: (bytes) => createHash("sha256").update(bytes).digest(),
};

/** Gives the members of a btrfs one new UUID, unless they have one. It writes to nothing but snapshots. */
export async function giveNewUuid(members: readonly BlockDevice[]): Promise<void> {
  const uuid = Buffer.concat([randomBytes(12), OWN_UUID_ENDING]);
  const superblocks = members.map(({ node }) => readBytes(node, BTRFS.offset, BTRFS.length).bytes);
  if (superblocks.every(hasOwnUuid) || members.some((member) => member.isClaimed())) return;
  for (const [index, member] of members.entries()) {
    if (!isTemporary(member)) throw new StcError("failed", `${member.path} does not lie in a snapshot`);
    const superblock = withUuid(superblocks[index] as Buffer, uuid);
    const file = await open(member.node, "r+");
    try {
      await file.write(superblock, 0, superblock.length, BTRFS.offset);
      await file.sync();
    } finally {
      await file.close();
    }
  }
}

/** A superblock that shows another UUID, as `btrfstune -M` would write it. */
export function withUuid(original: Buffer, uuid: Buffer): Buffer {
  const superblock = Buffer.from(original);
  const checksum = CHECKSUMS[superblock.readUInt16LE(CHECKSUM_TYPE)];
  if (!checksum) {
    throw new StcError("unsupported", "a btrfs on several disks gets a snapshot only with crc32c or sha256 checksums", {
      remedy: "Mount it with -o ro,rescue=nologreplay, with which btrfs writes nothing.",
    });
  }
  // A new checksum would make a damaged superblock look sound.
  const stored = checksum(original.subarray(CHECKSUM_BYTES));
  if (!original.subarray(0, stored.length).equals(stored))
    throw new StcError("not-mountable", "the checksum of its btrfs superblock is wrong");

  const flags = superblock.readUInt32LE(INCOMPATIBLE_FLAGS);
  if (!(flags & METADATA_UUID_FLAG)) original.copy(superblock, BTRFS.metadataUuid, BTRFS.fsid, BTRFS.fsid + 16);
  superblock.writeUInt32LE((flags | METADATA_UUID_FLAG) >>> 0, INCOMPATIBLE_FLAGS);
  uuid.copy(superblock, BTRFS.fsid);
  checksum(superblock.subarray(CHECKSUM_BYTES)).copy(superblock);
  return superblock;
}

export function crc32c(bytes: Buffer): Buffer {
  let crc = ~0;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  }
  const result = Buffer.alloc(4);
  result.writeInt32LE(~crc);
  return result;
}
