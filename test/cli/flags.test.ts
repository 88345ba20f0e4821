import { expect, test } from "vitest";
import { StcError } from "../../src/base/error.ts";
import { parseFlags } from "../../src/cli/flags.ts";
import { FLAG_GROUPS } from "../../src/cli/mount-flags.ts";
import { awkwardText, fc, outcomes } from "../property.ts";

const FLAGS = Object.values(FLAG_GROUPS["stc-mount"]).flat();

function parse(argv) {
  const settings = {};
  return { words: parseFlags(argv, FLAGS, settings).words, ...settings };
}

test.each([
  ["a --type ext4 b -o ro --options=x,y", { words: ["a", "b"], type: "ext4", options: ["ro", "x", "y"] }],
  ["-qAGtvfat", { quiet: true, automount: true, collect: true, type: "vfat" }],
  ["-qo --noexec -- -A --x", { quiet: true, options: ["--noexec"], words: ["-A", "--x"] }],
  ["--desc --ty --time=5", { description: "--ty", timeoutIdle: "5" }],
  ["-A --automount=no", { automount: false }],
  ["--l --m=box", { action: "list", machine: "box" }],
  ["--dr", { dryRun: true }],
])("%s", (line, expected) => {
  expect(parse(line.split(" "))).toEqual({ words: [], ...expected });
});

test.each([
  ["--no", "ambiguous"],
  ["--tpye=x", "unknown option"],
  ["-Z", "unknown option"],
  ["--type", "argument missing"],
  ["--quiet=1", "takes no value"],
  ["--fsck=maybe", "neither yes nor no"],
  ["--json=long", "not one of"],
  ["--timeout-idle-sec=soon", "not a time span"],
])("%s is refused", (word, cause) => {
  expect(() => parse([word])).toThrow(cause);
});

test("any words are parsed, or a foreseen error", () => {
  const word = fc.oneof(
    awkwardText,
    fc.constantFrom(...FLAGS.map(({ long, short }) => (long ? `--${long}` : `-${short}`))),
  );
  const harmless = fc.constantFrom("a", "-q", "--type=ext4", "-oro", "--", "--auto=yes");
  const lines = fc.array(fc.oneof(word, harmless), { minLength: 1, maxLength: 5 });
  const { accepted, refused } = outcomes(lines, parse, StcError);
  expect(Math.min(accepted, refused)).toBeGreaterThan(100);
});
