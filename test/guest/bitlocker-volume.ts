import { createCipheriv, createHash, randomBytes } from "node:crypto";
import { crc32 } from "node:zlib";

// cryptsetup opens BitLocker volumes, but cannot make one. This writes the least metadata that it and blkid accept, in
// the layout that libbde documents. Offsets and sizes are in bytes.

export const SIZE = 8 * 2 ** 20;
export const PASSWORD = "anaconda";
export const RECOVERY_KEY = "000011-000022-000033-000044-000055-000066-000077-000088";

const METADATA_AT = [0x10000, 0x20000, 0x30000].map((offset) => SIZE - 2 ** 20 + offset);
const [MOVED_HEADER_AT, MOVED_HEADER_SIZE] = [SIZE - 2 ** 20 + 0x40000, 8192];
const AES_XTS_128 = 0x8004;
const SALT = Buffer.alloc(16, 1);

const sha256 = (bytes) => createHash("sha256").update(bytes).digest();

/** Little-endian numbers of one width. */
const numbers =
  (width: number) =>
  (...values: number[]) =>
    Buffer.concat(values.map((value) => Buffer.from(value.toString(16).padStart(width * 2, "0"), "hex").reverse()));
const [u16, u32, u64] = [numbers(2), numbers(4), numbers(8)];

function entry(type: number, valueType: number, ...parts: Buffer[]) {
  const data = Buffer.concat(parts);
  return Buffer.concat([u16(data.length + 8, type, valueType, 1), data]);
}

const keyEntry = (method: number, key: Buffer) => entry(0, 1, u32(method), key);

function encryptedEntry(type: number, key: Buffer, plain: Buffer) {
  const nonce = randomBytes(12);
  const cipher = createCipheriv("aes-256-ccm", key, nonce, { authTagLength: 16 });
  const encrypted = Buffer.concat([cipher.update(plain), cipher.final()]);
  return entry(type, 5, nonce, cipher.getAuthTag(), encrypted);
}

/** BitLocker hashes a secret 2^20 times. */
function stretch(hash: Buffer) {
  const state = Buffer.concat([Buffer.alloc(32), hash, SALT, u64(0)]);
  for (let round = 1; round <= 2 ** 20; round++) {
    sha256(state).copy(state);
    state.writeUInt32LE(round, 80);
  }
  return state.subarray(0, 32);
}

/**
 * Gives the pieces of a volume by their offsets: as a fixed disk, as a To Go stick, and with its protection suspended.
 * Also gives the .BEK file that opens it.
 */
export function bitLockerVolume() {
  const [masterKey, startupKey, clearKey] = [randomBytes(32), randomBytes(32), randomBytes(32)];
  const startupId = randomBytes(16);
  const protector = (id: Buffer, kind: number, key: Buffer, ...more: Buffer[]) =>
    entry(2, 8, id, u64(0), u16(0, kind), ...more, encryptedEntry(0, key, keyEntry(0x2003, masterKey)));
  const salt = entry(0, 3, u32(0x1000), SALT);
  const recovery = u16(...RECOVERY_KEY.split("-").map((group) => Number(group) / 11));
  const entries = [
    protector(startupId, 0x0200, startupKey),
    protector(randomBytes(16), 0x0800, stretch(sha256(recovery)), salt),
    protector(randomBytes(16), 0x2000, stretch(sha256(sha256(Buffer.from(PASSWORD, "utf16le")))), salt),
    encryptedEntry(3, masterKey, keyEntry(AES_XTS_128, randomBytes(32))),
    entry(15, 15, u64(MOVED_HEADER_AT, MOVED_HEADER_SIZE)),
  ];
  const inTheClear = protector(randomBytes(16), 0, clearKey, keyEntry(0x2000, clearKey));

  return {
    fixed: [bootSector("-FVE-FS-", 160), ...metadata(masterKey, entries)],
    toGo: [bootSector("MSWIN4.1", 424), ...metadata(masterKey, entries)],
    suspended: [bootSector("-FVE-FS-", 160), ...metadata(masterKey, [inTheClear, ...entries])],
    startupKeyFile: withHeader(startupId, entry(6, 9, startupId, u64(0), keyEntry(0x2002, startupKey))),
  };
}

function withHeader(id: Buffer, content: Buffer) {
  return Buffer.concat([
    u32(content.length + 48, 1, 48, content.length + 48),
    id,
    u32(9, AES_XTS_128),
    u64(0),
    content,
  ]);
}

/** The three copies of the metadata. */
function metadata(masterKey: Buffer, entries: Buffer[]) {
  const body = withHeader(randomBytes(16), Buffer.concat(entries));
  const length = Math.ceil((64 + body.length) / 16) * 16;
  const header = [
    Buffer.from("-FVE-FS-"),
    u16(length / 16, 2, 4, 4),
    u64(SIZE),
    u32(0, 16),
    u64(...METADATA_AT, MOVED_HEADER_AT),
  ];
  const block = Buffer.concat([...header, body], length);
  const validation = [u16(88, 2), u32(crc32(block)), encryptedEntry(0, masterKey, keyEntry(0x2005, sha256(block)))];
  return METADATA_AT.map((offset) => [offset, Buffer.concat([block, ...validation])] as const);
}

function bootSector(signature: string, listAt: number) {
  const sector = Buffer.alloc(512);
  Buffer.concat([Buffer.from("eb5890", "hex"), Buffer.from(signature), u16(512)]).copy(sector);
  Buffer.concat([Buffer.from("3bd66749292ed84a8399f6a339e3d001", "hex"), u64(...METADATA_AT)]).copy(sector, listAt);
  sector.writeUInt16BE(0x55aa, 510);
  return [0, sector] as const;
}
