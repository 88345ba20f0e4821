import { expect, test } from "vitest";
import { idMapOption, parseOwnerMapping } from "../../src/formats/id-map.ts";
import { fc } from "../property.ts";

const id = fc.oneof(fc.nat(5), fc.nat(2 ** 32 - 2), fc.constant(2 ** 32 - 2));

/** What the ranges of one kind make of an ID. The kernel refuses ranges that overlap, so each must have one answer. */
function mapped(option: string, kind: string, given: number) {
  const ranges = [...option.matchAll(new RegExp(`${kind}:(\\d+):(\\d+):(\\d+)`, "g"))].map((all) =>
    all.slice(1).map(Number),
  );
  return ranges.flatMap(([from, to, count]) => (given >= from && given < from + count ? to + given - from : []));
}

test("the two IDs are swapped, and every other stays", () => {
  fc.assert(
    fc.property(id, id, id, (one, other, third) => {
      const option = idMapOption({ uid: one, gid: third }, { uid: other, gid: third });

      expect(mapped(option, "u", one)).toEqual([other]);
      expect(mapped(option, "u", other)).toEqual([one]);
      expect(mapped(option, "g", one)).toEqual([one]);
      if (third !== one && third !== other) expect(mapped(option, "u", third)).toEqual([third]);
    }),
  );
});

test.each(["", ":alice", "alice:", "x:alice", "1:2:3", "4294967295:alice", "-a", "a b"])("%j is refused", (text) => {
  expect(() => parseOwnerMapping(text)).toThrow("neither USER nor UID:USER");
});
