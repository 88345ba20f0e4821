import { expect, test } from "vitest";
import { parseLocks, qemuLockAmong } from "../../src/probe/locks.ts";

const row = (range, kind = "OFDLCK") => `1: ${kind} ADVISORY  READ -1 fe:01:9223372036854775811 ${range}\n`;

test("an inode keeps all its digits, and the device number is decimal", () => {
  expect(parseLocks(row("0 EOF"))).toMatchObject([{ devnum: "254:1", inode: 9223372036854775811n, last: Infinity }]);
});

test.each([
  ["a machine", row("100 101") + row("201 201"), "writes"],
  ["a backing file", row("100 100") + row("201 201") + row("203 203"), "reads"],
  ["another program's lock on the whole file", row("0 EOF", "POSIX"), undefined],
  ["a lock that is only waited for", row("101 101", "-> OFDLCK"), undefined],
])("the locks of %s", (_name, text, lock) => {
  expect(qemuLockAmong(parseLocks(text))).toBe(lock);
});
