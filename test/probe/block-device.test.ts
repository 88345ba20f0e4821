import { expect, test } from "vitest";
import { parseProperties } from "../../src/probe/block-device.ts";
import { fc } from "../property.ts";

test("a property is found by its whole name at the start of a line, and never inside another's name or value", () => {
  const name = fc.constantFrom("ID", "ID_FS", "FS", "E", "ID_FS_ENC");
  const value = fc.array(fc.oneof(name, fc.constantFrom("=", "E:", " "))).map((parts) => parts.join(""));
  const layout = fc.tuple(fc.constantFrom("", "E:"), fc.constantFrom("", "\n"));
  fc.assert(
    fc.property(fc.dictionary(name, value), name, layout, (properties, wanted, [prefix, end]) => {
      const lines = Object.entries(properties).map(([key, text]) => `${prefix}${key}=${text}`);
      const text = [...lines, `S:${wanted}=link`].join("\n") + end;
      expect(parseProperties(text, prefix)(wanted)).toBe(properties[wanted] || undefined);
    }),
  );
});
