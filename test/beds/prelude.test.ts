import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";

const status = (script) => spawnSync("bash", ["-ec", `. ${import.meta.dirname}/prelude.sh; ${script}`]).status;

test.each([
  ["not false", 0],
  ["not true", 2],
  ["not no-such-program", 2],
  ["not sh -c 'kill -KILL $$'", 2],
  ["not timeout 0.01 sleep 9", 2],
  ["dmsetup() { return 1; }; locked", 1],
  ["dmsetup() { return 1; }; closed", 2],
])("%s gives %i", (script, expected) => {
  expect(status(script)).toBe(expected);
});
