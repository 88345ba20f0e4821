/** What blkid finds on a device or in a file. */
export interface Signature {
  /** filesystem, raid, crypto or other. */
  readonly usage?: string | undefined;
  readonly type?: string | undefined;
  readonly label?: string | undefined;
  readonly uuid?: string | undefined;
  /** Tells apart the members of one file system or array. */
  readonly memberUuid?: string | undefined;
  readonly partitionName?: string | undefined;
  readonly partitionUuid?: string | undefined;
  /** gpt, dos...: set on the disk, not on its partitions. */
  readonly partitionTable?: string | undefined;
  /** The types found, if there is more than one. */
  readonly ambivalent?: readonly string[] | undefined;
}
