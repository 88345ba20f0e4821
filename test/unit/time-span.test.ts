import { expect, test } from "vitest";
import { StcError } from "../../src/error.ts";
import { formatTimeSpan, INFINITY, parseTimeSpan } from "../../src/unit/time-span.ts";
import { awkwardText, fc } from "../property.ts";

test.each([
  ["30", 30_000_000n],
  [" 2 h ", 7_200_000_000n],
  ["55s500ms", 55_500_000n],
  [".5s", 500_000n],
  ["1M", 2_629_800_000_000n],
  ["1m 1", 61_000_000n],
  ["3µs", 3n],
  ["infinity", INFINITY],
])("%s", (text, microseconds) => {
  expect(parseTimeSpan(text)).toBe(microseconds);
});

test.each(["", "-1", "3.", "1.2.3", "5 parsecs", "s", "1e3", "600000y", "infinity 1s"])("%j is refused", (text) => {
  expect(() => parseTimeSpan(text)).toThrow(StcError);
});

test("what is printed reads back", () => {
  fc.assert(fc.property(fc.bigInt(0n, INFINITY), (span) => parseTimeSpan(formatTimeSpan(span)) === span));
});

test("any text is a span or a foreseen error", () => {
  fc.assert(
    fc.property(awkwardText, (text) => {
      try {
        return parseTimeSpan(text) >= 0n;
      } catch (error) {
        return error instanceof StcError;
      }
    }),
  );
});
