import { expect, test } from "vitest";
import { StcError } from "../../src/base/error.ts";
import { formatTimeSpan, INFINITY, parseTimeSpan } from "../../src/systemd/unit/time-span.ts";
import { awkwardText, damaged, fc, outcomes } from "../property.ts";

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

const MICROSECONDS = {
  us: 1n,
  ms: 1000n,
  s: 1_000_000n,
  " min": 60_000_000n,
  h: 3_600_000_000n,
  days: 86_400_000_000n,
};
const terms = fc.array(fc.tuple(fc.bigInt(0n, 9999n), fc.constantFrom(...Object.keys(MICROSECONDS))), { minLength: 1 });
const spell = (parts) => parts.map((part) => part.join("")).join(" ");

test("a span is the sum of its terms", () => {
  fc.assert(
    fc.property(terms, (parts) => {
      expect(parseTimeSpan(spell(parts))).toBe(
        parts.reduce((sum, [count, unit]) => sum + count * MICROSECONDS[unit], 0n),
      );
    }),
  );
});

test("a damaged span, or any text, is a span or a foreseen error", () => {
  const { accepted, refused } = outcomes(fc.oneof(damaged(terms.map(spell)), awkwardText), parseTimeSpan, StcError);
  expect(Math.min(accepted, refused)).toBeGreaterThan(100);
});
