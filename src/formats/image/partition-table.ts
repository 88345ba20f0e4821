import { StcError } from "../../base/error.ts";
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
  /** Whether it ends past the end of the image. */
  readonly isCut?: boolean;
  /** How many of its bytes the image has, if it is cut. */
  readonly savedSize?: number;
  /** The kernel reads no GPT whose disk is cut short, and so makes no device for any of its partitions. */
  readonly isUnknownToKernel?: boolean;
}

export interface PartitionTable {
  /** gpt, dos..., or undefined if there is no table. */
  readonly scheme: string | undefined;
  readonly size: number;
  readonly sectorSize: number;
  readonly partitions: readonly Partition[];
}

export function cutError({ number }: Partition): StcError {
  return new StcError("not-mountable", `it is cut short: partition ${number} ends past its end`, {
    remedy: "To read what is there of it, add --read-only.",
  });
}
