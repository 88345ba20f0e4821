import { constants, fstatSync, openSync } from "node:fs";
import { Socket } from "node:net";
import { addAbortSignal } from "node:stream";
import { isatty } from "node:tty";
import { untilAborted } from "../base/abort.ts";
import { interruption, StcError, withPrefix } from "../base/error.ts";
import type { AskSecret, SecretRequest } from "../base/secret.ts";
import { readLimited } from "../formats/text-file.ts";
import type { Context } from "../jobs/context.ts";
import { statPath } from "../probe/files.ts";
import type { Manager } from "../systemd/bus/manager.ts";

/** cryptsetup's own limit. */
const MAX_KEY_BYTES = 8 * 2 ** 20;

/** A pipe can be read once, and several volumes may want its key. Each call has a Manager of its own, and forgets it. */
const piped = new WeakMap<Manager, Map<string, Promise<Buffer>>>();

/** Anything that the manager could not open again by this name. */
export function isPipe(path: string): boolean {
  return /^\/(dev\/(stdin|fd\/)|proc\/self\/)/.test(path) || (statPath(path)?.isFIFO() ?? false);
}

/** Reads a key from a pipe, or for "-" from standard input. An interrupt ends the wait for a writer. */
export function readPipe({ signal, manager, atEnd }: Context, path: string): Promise<Buffer> {
  if (path === "-" && isatty(0))
    throw new StcError("invalid-argument", "--key-file=- would show the key on the terminal: leave it out to be asked");
  const keys = piped.get(manager) ?? new Map<string, Promise<Buffer>>();
  const key =
    keys.get(path) ??
    readStream(path, signal).catch((error: unknown) => {
      if (signal.aborted) throw interruption();
      throw withPrefix(`cannot read the key from ${path === "-" ? "standard input" : path}`, error);
    });
  piped.set(manager, keys.set(path, key));
  atEnd(() => void key.then((bytes) => bytes.fill(0)).catch(() => {}));
  return key;
}

export function readKey(path: string, name: string, limit = MAX_KEY_BYTES): Buffer {
  try {
    return readLimited(path, limit);
  } catch (error) {
    throw withPrefix(`cannot read the key from ${name}`, error);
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
    if (length > MAX_KEY_BYTES)
      throw new StcError("invalid-argument", `it is larger than the limit of ${MAX_KEY_BYTES / 2 ** 20} MiB`);
    chunks.push(chunk);
  }
  const key = Buffer.concat(chunks);
  for (const chunk of chunks) chunk.fill(0);
  return key;
}

/** Gives the caller's answer in a buffer of its own: a short one from Buffer.from() would share its memory with others. */
export async function askFor(askSecret: AskSecret, request: SecretRequest, secret: string): Promise<Buffer> {
  const answer = await untilAborted(request.signal, askSecret(request));
  if (answer === undefined) throw new StcError("no-key", `no ${secret} was given`);
  const key = Buffer.alloc(Buffer.byteLength(answer));
  if (typeof answer === "string") key.write(answer);
  else key.set(answer);
  return key;
}
