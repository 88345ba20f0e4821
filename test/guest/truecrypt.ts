import { createCipheriv, pbkdf2Sync, randomBytes } from "node:crypto";
import { crc32 } from "node:zlib";

/** The first sector of a TrueCrypt 7 volume with AES and SHA-512. cryptsetup opens these, but cannot make one. */
export function trueCryptHeader(passphrase: string, size: number) {
  const reserved = 128 * 1024;
  const header = Buffer.concat([randomBytes(64), Buffer.alloc(192), randomBytes(256)]);
  header.write("TRUE", 64);
  header.writeUInt16BE(5, 68);
  header.writeUInt16BE(0x700, 70);
  header.writeUInt32BE(crc32(header.subarray(256)), 72);
  for (const [offset, value] of [
    [100, size - 2 * reserved],
    [108, reserved],
    [116, size - 2 * reserved],
  ]) {
    header.writeBigUInt64BE(BigInt(value), offset);
  }
  header.writeUInt32BE(512, 128);
  header.writeUInt32BE(crc32(header.subarray(64, 252)), 252);
  const salt = header.subarray(0, 64);
  const cipher = createCipheriv("aes-256-xts", pbkdf2Sync(passphrase, salt, 1000, 64, "sha512"), Buffer.alloc(16));
  return Buffer.concat([salt, cipher.update(header.subarray(64))]);
}
