import { mkdirSync, statSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { StcError, withPrefix } from "../../base/error.ts";
import { isBelow } from "../../base/paths.ts";
import type { CrypttabEntry } from "../../formats/crypttab.ts";
import { type Context, forCleanUp } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { mountSource } from "../../mounts/mounting/mount-source.ts";
import { unmountPaths } from "../../mounts/unmounting/unmount.ts";
import { realPath, statPath } from "../../probe/files.ts";
import { probeSource } from "../../probe/source.ts";
import { findOption, hasOption, optionValue } from "../../systemd/unit/mount-options.ts";
import type { LayerBuilder } from "../builder.ts";
import { askPassphrase, isPipe, readKey, readPipe } from "./key-input.ts";
import { KEY_FOLDER, keyUnit } from "./units.ts";

export interface KeySpec {
  /** A path, or "-" for standard input. */
  readonly keyFile?: string | undefined;
  readonly passphrase?: string | undefined;
}

export interface Key {
  /** Finishes the sentence "the key ... is wrong". */
  readonly origin: string;
  /** Undefined if a token stands in for the key. */
  readonly path: string | undefined;
  readonly typed?: true;
  /** Whether crypttab's keyfile-* options are about this key. */
  readonly listed?: true;
}

const KEY_FOLDERS = ["/etc/cryptsetup-keys.d", "/run/cryptsetup-keys.d"];
const TOKEN_OPTIONS = ["tpm2-device", "fido2-device", "pkcs11-uri", "try-empty-password"];

/** The keys to try, all from the first source that there is: the command, crypttab, cryptsetup-keys.d, a prompt. */
export async function* keysFor(
  builder: LayerBuilder,
  volume: { readonly name: string; readonly device: string; readonly title: string },
  spec: KeySpec,
  entry: CrypttabEntry | undefined,
): AsyncGenerator<Key> {
  const { context } = builder;
  const { name } = volume;
  const store = (read: () => Buffer | Promise<Buffer>): Promise<string> => storeKey(builder, name, read);
  const { keyFile, passphrase } = spec;
  if (keyFile === "-" || (keyFile !== undefined && isPipe(keyFile))) {
    const origin = keyFile === "-" ? "on standard input" : `in ${keyFile}`;
    const key = context.dryRun ? Buffer.alloc(0) : await readPipe(context, keyFile);
    yield { origin, path: await store(() => Buffer.from(key)) };
    // echo adds a newline that a passphrase typed at a prompt never had.
    const bare = key.subarray(0, key.length - (/\r?\n$/.exec(key.subarray(-2).toString())?.[0].length ?? 0));
    if (bare.length < key.length) yield { origin, path: await store(() => Buffer.from(bare)) };
    return;
  }
  if (keyFile !== undefined) return yield { origin: `in ${keyFile}`, path: existing(resolve(keyFile)) };
  if (passphrase !== undefined) {
    return yield { origin: "in LuksPassphrase=", path: await store(() => Buffer.from(passphrase)), typed: true };
  }
  if (entry?.key !== undefined) {
    const { key, keyDevice } = entry;
    const path = keyDevice ? await store(() => readFromDevice(context, name, keyDevice, key)) : existing(key);
    return yield { origin: `in ${key} (${entry.file}:${entry.line})`, path, listed: true };
  }
  const found = KEY_FOLDERS.map((folder) => `${folder}/${entry?.name || name}.key`).find((path) => statPath(path));
  if (found) return yield { origin: `in ${found}`, path: found, listed: true };

  const options = entry?.options ?? [];
  if (hasOption(options, ...TOKEN_OPTIONS)) yield { origin: "of the token", path: undefined };
  const tries = Number(optionValue(findOption(options, "tries") ?? "tries=3")) || Number.POSITIVE_INFINITY;
  for (let attempt = 0; attempt < tries; attempt++) {
    if (attempt > 0) context.report.warn("the passphrase is wrong");
    yield {
      origin: "that was typed",
      path: await store(() => askPassphrase(context, { ...volume, attempt: attempt + 1 }, options)),
      typed: true,
    };
  }
}

/** A unit can take a key only from a file. The unit that removes it is there before the key is. */
async function storeKey(builder: LayerBuilder, name: string, read: () => Buffer | Promise<Buffer>): Promise<string> {
  const [unit, path] = [keyUnit(name), `${KEY_FOLDER}/${name}`];
  const key = builder.context.dryRun ? undefined : await read();
  if (key?.length === 0) throw new StcError("no-key", "the key is empty");
  try {
    await builder.startLasting(unit);
    if (key) {
      mkdirSync(KEY_FOLDER, { recursive: true, mode: 0o700 });
      writeFileSync(path, key, { mode: 0o600 });
    }
  } finally {
    key?.fill(0);
  }
  return path;
}

function existing(path: string): string {
  try {
    if (statSync(path).isDirectory()) throw new StcError("invalid-argument", "it is a directory");
  } catch (error) {
    throw withPrefix(`cannot read the key from ${path}`, error);
  }
  return path;
}

async function readFromDevice(context: Context, name: string, device: string, key: string): Promise<Buffer> {
  const read = (root: string): Buffer => {
    const path = realPath(`${root}/${key}`);
    if (path === undefined || !isBelow(path, root)) throw new StcError("not-found", `${device} has no key file ${key}`);
    return readKey(path, `${key} on ${device}`);
  };
  const source = await probeSource(device);
  const mounted = readMounts(context)
    .ofDevices(source.device ? [source.device] : [])
    .find(({ entry, hiddenBy }) => entry?.root === "/" && hiddenBy === undefined);
  if (mounted) return read(mounted.where);
  const where = `/run/stc/key-devices/${name}`;
  const request = {
    what: device,
    where,
    options: ["ro", "nosuid", "nodev"],
    fsck: false,
    fromFstab: true,
    generatedDirectories: [where],
  };
  await mountSource(context, request, source, readMounts(context)).catch((error: unknown) => {
    throw withPrefix(`cannot mount ${device} at ${where}`, error);
  });
  try {
    return read(where);
  } finally {
    await unmountPaths(forCleanUp(context), [where]).catch((error: StcError) => context.report.warn(error.message));
  }
}
