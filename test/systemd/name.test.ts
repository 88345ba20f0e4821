import { expect, test } from "vitest";
import { decodeBytes } from "../../src/base/bytes.ts";
import { escapeName, isUnitName, pathUnitName, unescapeName, unitObjectPath } from "../../src/systemd/unit/name.ts";
import { siphash24 } from "../../src/systemd/unit/siphash.ts";
import { awkwardText, bytes, fc } from "../property.ts";

test.each([
  ["/", "-.mount"],
  ["/mnt//a-b/./c/", "mnt-a\\x2db-c.mount"],
  ["/.hidden/.x", "\\x2ehidden-.x.mount"],
  ["/é a", "\\xc3\\xa9\\x20a.mount"],
])("%s is %s", (path, name) => {
  expect(pathUnitName(path, "mount")).toBe(name);
});

test("escaping can be undone", () => {
  fc.assert(
    fc.property(fc.oneof(awkwardText, bytes.map(decodeBytes)), (text) => unescapeName(escapeName(text)) === text),
  );
});

test("a path of any length has a valid name of its own", () => {
  fc.assert(
    fc.property(awkwardText, fc.nat(30), (text, times) => {
      const [one, other] = ["a", "b"].map((end) => pathUnitName(`/${text.repeat(times)}${end}`, "automount"));
      return isUnitName(one) && one !== other;
    }),
  );
});

test("SipHash-2-4 gives the vector of its paper", () => {
  const count = (length) => Buffer.from(Array.from({ length }, (_, index) => index));
  expect(siphash24(count(15), count(16)).readBigUInt64LE()).toBe(0xa129ca6149be45e5n);
});

test("an object path holds only letters, digits and _", () => {
  expect(unitObjectPath("1-a\\x2d.mount")).toBe("/org/freedesktop/systemd1/unit/_31_2da_5cx2d_2emount");
});
