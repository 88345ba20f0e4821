const wrap = (value: bigint): bigint => BigInt.asUintN(64, value);
const rotate = (value: bigint, bits: bigint): bigint => wrap(value << bits) | (value >> (64n - bits));

/** SipHash-2-4, as eight little-endian bytes. Node's crypto does not offer it. */
export function siphash24(message: Buffer, key: Buffer): Buffer {
  const [k0, k1] = [key.readBigUInt64LE(0), key.readBigUInt64LE(8)];
  let v0 = k0 ^ 0x736f6d6570736575n;
  let v1 = k1 ^ 0x646f72616e646f6dn;
  let v2 = k0 ^ 0x6c7967656e657261n;
  let v3 = k1 ^ 0x7465646279746573n;
  const rounds = (count: number): void => {
    for (let round = 0; round < count; round++) {
      [v0, v2] = [wrap(v0 + v1), wrap(v2 + v3)];
      [v1, v3] = [rotate(v1, 13n) ^ v0, rotate(v3, 16n) ^ v2];
      [v0, v2] = [wrap(rotate(v0, 32n) + v3), wrap(v2 + v1)];
      [v1, v3, v2] = [rotate(v1, 17n) ^ v2, rotate(v3, 21n) ^ v0, rotate(v2, 32n)];
    }
  };

  const padded = Buffer.alloc(message.length + 8 - (message.length % 8));
  message.copy(padded);
  padded[padded.length - 1] = message.length & 0xff;
  for (let offset = 0; offset < padded.length; offset += 8) {
    const word = padded.readBigUInt64LE(offset);
    v3 ^= word;
    rounds(2);
    v0 ^= word;
  }
  v2 ^= 0xffn;
  rounds(4);
  const hash = Buffer.alloc(8);
  hash.writeBigUInt64LE(v0 ^ v1 ^ v2 ^ v3);
  return hash;
}
