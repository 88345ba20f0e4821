import { mkdirSync, statSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { StcError, withPrefix } from "../../base/error.ts";
import { isRoot } from "../../base/root.ts";
import { runProgram } from "../../base/run.ts";
import type { CrypttabEntry } from "../../formats/crypttab.ts";
import type { Context } from "../../jobs/context.ts";
import { statPath } from "../../probe/files.ts";
import type { Source } from "../../probe/source.ts";
import type { Manager } from "../../systemd/bus/manager.ts";
import { findOption, hasOption, lastValue, optionValue } from "../../systemd/unit/mount-options.ts";
import { isPipe, readKey, readPipe } from "../key-input.ts";
import { KEY_FOLDER, keyUnit } from "../key-unit.ts";
import type { LayerBuilder } from "../opened.ts";
import { askPassphrase } from "./ask-passphrase.ts";
import type { Mode } from "./formats.ts";
import { cryptsetupProgram, modeOf, recoveryKeyIn } from "./formats.ts";
import { awaitDevice, readFromDevice } from "./key-device.ts";

export interface KeySpec {
  /** A path, or "-" for standard input. */
  readonly keyFile?: string | undefined;
  readonly passphrase?: string | undefined;
  /** A key that has been read already. */
  readonly key?: Buffer | undefined;
  readonly neverAsks?: boolean | undefined;
  /** Whether stc has come upon the volume by itself, so that a passphrase which opened another one is worth a try. */
  readonly isDetected?: boolean;
}

export interface Key {
  /** Finishes the sentence "the key ... is wrong". */
  readonly origin: string;
  /** Undefined if a token stands in for the key. */
  readonly path: string | undefined;
  /** A file that sets the variable PIN, from which systemd-cryptsetup takes a token's PIN without a prompt. */
  readonly pinFile?: string;
  readonly typed?: true;
  /** Whether crypttab's keyfile-* options are about this key. */
  readonly listed?: true;
}

const KEY_FOLDERS = ["/etc/cryptsetup-keys.d", "/run/cryptsetup-keys.d"];
/** The most that LUKS2 allows for its two copies of the metadata and its key slots. */
const MAX_HEADER_BYTES = 136 * 2 ** 20;
const TOKEN_OPTIONS = ["tpm2-device", "fido2-device", "pkcs11-uri", "try-empty-password"];

/** The keys to try, all from the first source that there is: the command, crypttab, cryptsetup-keys.d, a prompt. */
export async function* keysFor(
  builder: LayerBuilder,
  volume: { readonly name: string; readonly device: string; readonly title: string; readonly mode: Mode | undefined },
  spec: KeySpec,
  entry: CrypttabEntry | undefined,
  tokenWantsPin: () => boolean,
): AsyncGenerator<Key> {
  const { context } = builder;
  const { mode, ...subject } = volume;
  const { name } = volume;
  const store = (read: () => Buffer | Promise<Buffer>): Promise<string> => storeKey(builder, name, read);
  const { keyFile, passphrase, key: read } = spec;
  if (read) return yield { origin: "that the system's crypttab names", path: await store(() => Buffer.from(read)) };
  const recovery =
    mode === "bitlk" && keyFile && keyFile !== "-" && !isPipe(keyFile) && recoveryKeyIn(readKey(keyFile, keyFile));
  if (recovery) return yield { origin: `in ${keyFile}`, path: await store(() => Buffer.from(recovery)) };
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
  if (entry?.key !== undefined && (await hasKeyDevice(context, entry))) {
    const { key, keyDevice } = entry;
    const path = keyDevice ? await store(() => readFromDevice(context, name, keyDevice, key)) : existing(key);
    return yield { origin: `in ${key} (${entry.file}:${entry.line})`, path, listed: true };
  }
  const found = KEY_FOLDERS.map((folder) => `${folder}/${entry?.name || name}.key`).find((path) => statPath(path));
  if (found) return yield { origin: `in ${found}`, path: found, listed: true };

  const options = entry?.options ?? [];
  if (hasOption(options, ...TOKEN_OPTIONS)) yield { origin: "of the token", path: undefined };
  // Asked for once only: a token locks itself after a few wrong tries.
  if (tokenWantsPin()) {
    const ask = async (): Promise<Buffer> =>
      pinVariable(await askPassphrase(context, { ...subject, attempt: 1 }, options, "PIN of the token"));
    yield { origin: "of the token", path: undefined, pinFile: await store(ask) };
  }
  const accepted = spec.isDetected ? acceptedPassphrases(context) : [];
  for (const earlier of mode ? accepted : [])
    yield { origin: "that was typed", path: await store(() => Buffer.from(earlier)), typed: true };
  if (spec.neverAsks) throw new StcError("no-key", `no key that is known opens ${subject.device}`);

  const tries = Number(optionValue(findOption(options, "tries") ?? "tries=3")) || Number.POSITIVE_INFINITY;
  for (let attempt = 0; attempt < tries; attempt++) {
    if (attempt > 0) context.report.warn("the passphrase is wrong");
    const ask = async (): Promise<Buffer> => {
      const typed = await askPassphrase(context, { ...subject, attempt: attempt + 1 }, options);
      // Plain dm-crypt accepts any passphrase. The copy has memory of its own, which can be overwritten.
      if (mode && spec.isDetected) accepted.push(Buffer.alloc(typed.length, typed));
      return typed;
    };
    const known = accepted.length;
    yield { origin: "that was typed", path: await store(ask), typed: true };
    // The caller asks for a further key only if this passphrase was wrong.
    for (const wrong of accepted.splice(known)) wrong.fill(0);
  }
}

/** Whether systemd finds a key for a line of crypttab that names no file. */
export function opensWithoutPrompt(name: string, options: readonly string[]): boolean {
  return hasOption(options, ...TOKEN_OPTIONS) || statPath(`${KEY_FOLDERS[0]}/${name}.key`) !== undefined;
}

const acceptedInCall = new WeakMap<Manager, Buffer[]>();

/** The typed passphrases that have opened a volume in this call. They are overwritten when it ends. */
function acceptedPassphrases({ manager, atEnd }: Context): Buffer[] {
  const known = acceptedInCall.get(manager);
  if (known) return known;
  const passphrases: Buffer[] = [];
  acceptedInCall.set(manager, passphrases);
  atEnd(() => passphrases.map((passphrase) => passphrase.fill(0)));
  return passphrases;
}

/** Throws unless a key opens a volume. Only root can read its header. */
export async function tryKey({ what, device, signature }: Source, key: string): Promise<void> {
  if (!isRoot()) return;
  const argv = [
    cryptsetupProgram(),
    "open",
    `--type=${modeOf({ signature }) ?? "luks"}`,
    "--test-passphrase",
    "--key-file",
    key,
    device?.node ?? what,
  ];
  const { exitCode, stderr } = await runProgram(argv, { timeout: 120_000 });
  // cryptsetup(8): 2 means a wrong key.
  if (exitCode === 2) throw new StcError("wrong-key", `the key in ${key} is wrong for ${what}`);
  if (exitCode !== 0) throw new StcError("failed", `the key in ${key} cannot be tried`, { details: [stderr] });
}

/** A copy of a header that lies on another device, so that this device need not stay mounted. */
export function storeHeader(builder: LayerBuilder, name: string, device: string, path: string): Promise<string> {
  return storeKey(builder, `${name}.header`, () =>
    readFromDevice(builder.context, name, device, path, MAX_HEADER_BYTES),
  );
}

/** With keyfile-timeout=, a key device that does not come in that time gives way to the other sources. */
async function hasKeyDevice(context: Context, { keyDevice, options }: CrypttabEntry): Promise<boolean> {
  const timeout = lastValue(options, "keyfile-timeout");
  if (keyDevice === undefined || timeout === undefined || (await awaitDevice(context, keyDevice, timeout))) return true;
  context.report.warn(`the key device ${keyDevice} is not there`);
  return false;
}

/** A line for EnvironmentFile=. The PIN is in no string, which could not be overwritten. */
function pinVariable(pin: Buffer): Buffer {
  const escaped = [...pin].flatMap((byte) => (Buffer.from('"\\$`').includes(byte) ? [0x5c, byte] : byte));
  const line = Buffer.alloc('PIN=""'.length + escaped.length, '"');
  line.write('PIN="');
  line.set(escaped, 'PIN="'.length);
  for (const secret of [pin, escaped]) secret.fill(0);
  return line;
}

/** A unit can take a key only from a file. The unit that removes it is there before the key is. */
async function storeKey(builder: LayerBuilder, name: string, read: () => Buffer | Promise<Buffer>): Promise<string> {
  const [unit, path] = [keyUnit(name, `Key of the encrypted volume ${name}`), `${KEY_FOLDER}/${name}`];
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
