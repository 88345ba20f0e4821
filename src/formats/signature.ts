/** What blkid finds on a device or in a file. */
export interface Signature {
  /** filesystem, raid, crypto or other. */
  readonly usage?: string | undefined;
  readonly type?: string | undefined;
  readonly label?: string | undefined;
  readonly uuid?: string | undefined;
  /** Tells apart the members of one file system or array. */
  readonly memberUuid?: string | undefined;
  /** For an external log of XFS, the UUID of its file system. */
  readonly logOf?: string | undefined;
  readonly partitionName?: string | undefined;
  readonly partitionUuid?: string | undefined;
  /** gpt, dos...: set on the disk, not on its partitions. */
  readonly partitionTable?: string | undefined;
  /** The types found, if there is more than one. */
  readonly ambivalent?: readonly string[] | undefined;
  /** Whether sectors near its start or its end cannot be read, so that a signature there would have been missed. */
  readonly hasReadErrors?: boolean | undefined;
}

/**
 * Whether a partition table on the same disk shows this signature to be stale. ISO 9660 and UDF are made to share a disk
 * with a table, and a member of an array may show the table of that array.
 */
function yieldsToTable({ type, usage }: Signature): boolean {
  return type !== undefined && type !== "iso9660" && type !== "udf" && usage !== "raid";
}

/**
 * What a whole disk holds. Partitioning tools leave parts of the old superblock, and a check of that file system would
 * write over the table. `starts` gives the first sector of each partition of an MBR. A partition at sector 0 is the file
 * system itself, as mkfs.fat --mbr and mformat write it.
 */
export function preferTable(found: Signature, starts: () => readonly number[]): Signature {
  if (!yieldsToTable(found)) return found;
  if (found.partitionTable === "gpt") return { partitionTable: "gpt" };
  const sectors = starts();
  return sectors.length > 0 && !sectors.includes(0) ? { partitionTable: found.partitionTable ?? "dos" } : found;
}

/** Whether there are partitions to look into. A hybrid ISO has a table too, and is mounted as a whole. */
export function hasTable(signature: Signature | undefined): boolean {
  return signature?.partitionTable !== undefined && signature.type === undefined;
}
