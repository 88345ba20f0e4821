import type { Signature } from "../signature.ts";

export interface Partition {
  /** 0 for a file system that fills the whole image. */
  readonly number: number;
  readonly offset: number;
  readonly size: number;
  /** GPT's as 32 hex digits, or MBR's as 0x83. */
  readonly type: string;
  readonly uuid: string | undefined;
  readonly name: string;
  readonly readOnly: boolean;
  readonly noAuto: boolean;
  readonly growfs: boolean;
  readonly signature: Signature;
}

export interface PartitionTable {
  /** gpt, dos..., or undefined if there is no table. */
  readonly scheme: string | undefined;
  readonly size: number;
  readonly sectorSize: number;
  readonly partitions: readonly Partition[];
}
