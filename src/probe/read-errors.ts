import { errnoName, StcError } from "../base/error.ts";
import { readBytes } from "./files.ts";

export const FAILING_DISK =
  "The disk gives I/O errors. Check its cable; if that is sound, copy the disk with ddrescue before anything else, and work on the copy.";

/** Whether a program or the kernel says that a disk could not be read or written. */
export function isReadError(words: string): boolean {
  return /I\/O error|Input\/output error|medium error/i.test(words);
}

export function unreadableError(where: string): StcError {
  return new StcError("failed", `I/O error: ${where} cannot be read`, { remedy: FAILING_DISK });
}

/** A stretch of a file or device. */
export interface Stretch {
  readonly offset: number;
  readonly size: number;
}

/** blkid and partx look for signatures and tables within this distance of either end. */
export const END_BYTES = 2 * 2 ** 20;

/** A failing disk can take seconds for each sector that it cannot read, so the copy gives up after this many. */
const MAX_ERRORS = 16;

export interface Ends {
  /** What could be read, by its offset in the stretch. */
  readonly pieces: ReadonlyMap<number, Buffer>;
  /** The offset of the first byte that could not be read, if there is one. */
  readonly firstError: number | undefined;
}

/** Reads both ends of a stretch, as far as they can be read. */
export function readEnds(path: string, { offset, size }: Stretch): Ends {
  const pieces = new Map<number, Buffer>();
  const errors: number[] = [];
  const read = (at: number, length: number): void => {
    if (errors.length >= MAX_ERRORS || at >= size) return;
    const wanted = Math.min(length, size - at);
    const bytes = readOrNothing(path, offset + at, wanted);
    // A read that meets a bad sector gives what lies before that.
    if (bytes.length === wanted) pieces.set(at, bytes);
    else if (length <= 4096) errors.push(at);
    else for (let part = 0; part < 8; part++) read(at + (part * length) / 8, length / 8);
  };
  read(0, END_BYTES);
  read(Math.max(END_BYTES, Math.ceil((size - END_BYTES) / 4096) * 4096), END_BYTES);
  return { pieces, firstError: errors[0] };
}

function readOrNothing(path: string, offset: number, length: number): Buffer {
  try {
    return readBytes(path, offset, length).bytes;
  } catch (error) {
    if (errnoName(error) !== "EIO") throw error;
    return Buffer.alloc(0);
  }
}
