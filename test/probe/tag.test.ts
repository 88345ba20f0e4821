import { expect, test } from "vitest";
import { decodeBytes } from "../../src/base/bytes.ts";
import { parseTag, tagLink, tagOfLink } from "../../src/probe/tag.ts";
import { awkwardText, bytes, fc } from "../property.ts";

test("a tag may be quoted, as blkid prints it", () => {
  expect(tagLink(parseTag('LABEL="a/b é"'))).toBe("/dev/disk/by-label/a\\x2fb\\x20é");
  expect(() => parseTag("UUID=")).toThrow("needs a value");
});

test("any label comes back from its link", () => {
  const labels = fc.oneof(awkwardText, bytes.map(decodeBytes)).filter(Boolean);
  fc.assert(fc.property(labels, (value) => tagOfLink(tagLink({ name: "LABEL", value })).value === value));
});
