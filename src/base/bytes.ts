import { isUtf8 } from "node:buffer";

// Labels and paths are bytes, not text. A byte that is not UTF-8 is kept in a string as the lone surrogate
// U+DC00 + byte, so that it compares equal to itself and can be turned back.
const STRAY_BASE = 0xdc00;
const STRAY = /[\udc80-\udcff]/gu;

export function decodeBytes(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  let text = "";
  for (let offset = 0; offset < bytes.length; ) {
    const length = [1, 2, 3, 4].find((count) => isUtf8(bytes.subarray(offset, offset + count)));
    text += length
      ? bytes.toString("utf8", offset, offset + length)
      : String.fromCharCode(STRAY_BASE + bytes.readUInt8(offset));
    offset += length ?? 1;
  }
  return text;
}

export function encodeBytes(text: string): Buffer {
  if (text.search(STRAY) < 0) return Buffer.from(text);
  const parts = text.split(/([\udc80-\udcff])/u);
  return Buffer.concat(
    parts.map((part, index) => (index % 2 ? Buffer.of(part.charCodeAt(0) - STRAY_BASE) : Buffer.from(part))),
  );
}

/** Every byte of the text as \xNN. */
export function escapeHex(text: string): string {
  return encodeBytes(text).toString("hex").replace(/../g, "\\x$&");
}

/** Valid Unicode: the bytes that are not UTF-8 become \xNN. */
export function showBytes(text: string): string {
  return text.replace(STRAY, escapeHex);
}

/** Undoes \xNN, as udev and unit names have it. */
export function unescapeHex(text: string): string {
  return unescapeBytes(text, /\\x([0-9a-fA-F]{2})/g, 16);
}

/** Undoes \NNN, as fstab and mountinfo have it. */
export function unescapeOctal(text: string): string {
  return unescapeBytes(text, /\\([0-3][0-7]{2})/g, 8);
}

function unescapeBytes(text: string, sequence: RegExp, radix: number): string {
  if (!text.includes("\\")) return text;
  const raw = encodeBytes(text)
    .toString("latin1")
    .replace(sequence, (_all, digits: string) => String.fromCharCode(Number.parseInt(digits, radix)));
  return decodeBytes(Buffer.from(raw, "latin1"));
}
