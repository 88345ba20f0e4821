import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";

function status(script) {
  const prepare = 'TRACE=/dev/null; . "$0/strict.sh"; . "$0/prelude.sh"';
  return spawnSync("bash", ["-c", `${prepare}; ${script}`, import.meta.dirname]).status;
}

test.each([
  ["not false", 0],
  ["not true", 2],
  ["not no-such-program", 2],
  ["not sh -c 'kill -KILL $$'", 2],
  ["not timeout 0.01 sleep 9", 2],
  ["dmsetup() { return 1; }; locked", 1],
  ["dmsetup() { return 1; }; closed", 2],
  ["dmsetup() { echo 'No devices found'; }; leftovers() { echo stc-fsck-a.service; }; closed", 2],
  ["leftovers() { echo a.mount; }; clean", 2],
  ["leftovers() { true; }; clean", 0],
])("%s gives %i", (script, expected) => {
  expect(status(script)).toBe(expected);
});
