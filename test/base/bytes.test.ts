import { expect, test } from "vitest";
import { decodeBytes, encodeBytes, escapeHex, showBytes, unescapeHex, unescapeOctal } from "../../src/base/bytes.ts";
import { bytes, fc } from "../property.ts";

test("any bytes come back from text, from \\xNN and from \\NNN", () => {
  fc.assert(
    fc.property(bytes, (original) => {
      const text = decodeBytes(original);
      expect(encodeBytes(text)).toEqual(original);
      expect(unescapeHex(escapeHex(text))).toBe(text);
      expect(unescapeOctal([...original].map((byte) => `\\${byte.toString(8).padStart(3, "0")}`).join(""))).toBe(text);
      expect(showBytes(text).isWellFormed()).toBe(true);
    }),
  );
});

test("only the stray bytes are shown as \\xNN", () => {
  expect(showBytes(decodeBytes(Buffer.from([...Buffer.from("é😀"), 0xe9, 0x41])))).toBe("é😀\\xe9A");
});
