import { attempt, readBytes } from "../probe/files.ts";
import type { Source } from "../probe/source.ts";

/** A format by the bytes that it has at an offset near its start. */
export type Magic<Name extends string> = readonly [name: Name, offset: number, bytes: string];

/** The first of these formats that a file has. It is for formats that blkid does not know. */
export function formatOf<Name extends string>(path: string, formats: readonly Magic<Name>[]): Name | undefined {
  const start = attempt(() => readBytes(path, 0, 512).bytes.toString("latin1")) ?? "";
  return formats.find(([, offset, bytes]) => start.startsWith(bytes, offset))?.[0];
}

/** A raw image's first sector belongs to its guest, which could write a magic there. So blkid's answer comes first. */
export function isUnknownImage({ kind, signature }: Source): boolean {
  return kind === "image" && signature !== undefined && (signature.type ?? signature.partitionTable) === undefined;
}
