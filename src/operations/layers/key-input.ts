import { constants, fstatSync, openSync } from "node:fs";
import { Socket } from "node:net";
import { addAbortSignal } from "node:stream";
import { isatty } from "node:tty";
import { readLimited } from "../../config/text-file.ts";
import { inContext, StcError } from "../../error.ts";
import { Interrupted } from "../../manager/jobs.ts";
import { statPath } from "../../probe/files.ts";
import type { Session } from "../session.ts";

/** cryptsetup's own limit. */
const MAX_KEY_BYTES = 8 * 2 ** 20;

/** A pipe can be read once, and several volumes of one command may want its key. */
const piped = new WeakMap<AbortSignal, Map<string, Promise<Buffer>>>();

/** Anything that the manager could not open again by this name. */
export function isPipe(path: string): boolean {
  return /^\/(dev\/(stdin|fd\/)|proc\/self\/)/.test(path) || (statPath(path)?.isFIFO() ?? false);
}

/** Reads a key from a pipe, or for "-" from standard input. An interrupt ends the wait for a writer. */
export function readPipe({ signal }: Session, path: string): Promise<Buffer> {
  if (path === "-" && isatty(0))
    throw new StcError("--key-file=- would show the key on the terminal: leave it out to be asked");
  const keys = piped.get(signal) ?? new Map<string, Promise<Buffer>>();
  const key =
    keys.get(path) ??
    readStream(path, signal).catch((error: unknown) => {
      if (signal.aborted) throw new Interrupted();
      throw inContext(`cannot read the key from ${path === "-" ? "standard input" : path}`, error);
    });
  piped.set(signal, keys.set(path, key));
  return key;
}

export function readKey(path: string, name: string): Buffer {
  try {
    return readLimited(path, MAX_KEY_BYTES);
  } catch (error) {
    throw inContext(`cannot read the key from ${name}`, error);
  }
}

async function readStream(path: string, signal: AbortSignal): Promise<Buffer> {
  const isInput = path === "-" || path === "/dev/stdin";
  const stats = isInput ? fstatSync(0) : statPath(path);
  if (!stats?.isFIFO() && !stats?.isSocket()) return readLimited(isInput ? 0 : path, MAX_KEY_BYTES);
  // A descriptor that this process has is used as it is: opened anew, a pipe whose writer has gone would never end.
  const inherited = isInput ? "0" : /^\/(?:dev|proc\/self)\/fd\/(\d+)$/.exec(path)?.[1];
  const fd = inherited === undefined ? openSync(path, constants.O_RDONLY | constants.O_NONBLOCK) : Number(inherited);
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of addAbortSignal(signal, new Socket({ fd, writable: false })) as AsyncIterable<Buffer>) {
    length += chunk.length;
    if (length > MAX_KEY_BYTES) throw new StcError(`it is larger than the limit of ${MAX_KEY_BYTES / 2 ** 20} MiB`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
