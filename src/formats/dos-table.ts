/** The partitions of an MBR or of an extended boot record, in sectors. */
export interface DosEntry {
  readonly type: number;
  readonly start: number;
  readonly sectors: number;
}

export const DOS_ENTRIES_OFFSET = 446;

/**
 * The entries that are in use. None if the sector is no table: the boot sectors of FAT, exFAT and NTFS end in the same
 * two bytes, and have text or filler where the entries would be.
 */
export function dosEntries(sector: Buffer): DosEntry[] {
  if (sector.length < 512 || sector.readUInt16BE(510) !== 0x55aa) return [];
  const offsets = [0, 16, 32, 48].map((offset) => DOS_ENTRIES_OFFSET + offset);
  if (offsets.some((offset) => (sector.readUInt8(offset) & 0x7f) !== 0)) return [];
  return offsets
    .map((offset) => ({
      type: sector.readUInt8(offset + 4),
      start: sector.readUInt32LE(offset + 8),
      sectors: sector.readUInt32LE(offset + 12),
    }))
    .filter(({ sectors }) => sectors > 0);
}
