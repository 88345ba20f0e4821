import { expect, test } from "vitest";
import { StcError } from "../../src/base/error.ts";
import { splitOptions } from "../../src/systemd/unit/mount-options.ts";
import { settingNames } from "../../src/systemd/unit/properties.ts";
import { commandSetting, parseAssignment, setting } from "../../src/systemd/unit/setting.ts";
import { quoteWord, splitWords } from "../../src/systemd/unit/words.ts";
import { awkwardText, damaged, fc, outcomes } from "../property.ts";

const parse = (assignment, type = "mount") => parseAssignment(type, assignment, "mnt-a\\x2db.mount");

test.each([
  ["TimoutSec=1", "mount", /unknown mount property/, "Did you mean TimeoutSec?"],
  ["lazyunmount=1", "mount", /unknown mount property/, "Did you mean LazyUnmount?"],
  ["TimeoutIdleSec=1", "mount", /of the automount unit/, "Set it with --automount-property."],
  ["Nice=1", "automount", /of the mount unit/, "Set it with --property."],
  ["Nice=20", "mount", /from -20 to 19/, undefined],
  ["Wants=backup", "mount", /not the name of a unit/, undefined],
  ["Description=a\nExecStart=b", "mount", /line break/, undefined],
  ["Nice", "mount", /NAME=VALUE/, undefined],
])("%j is refused", (assignment, type, message, remedy) => {
  expect(() => parse(assignment, type)).toThrow(
    expect.objectContaining({ message: expect.stringMatching(message), remedy }),
  );
});

test("%n and %N are expanded in lists of units, and nowhere else", () => {
  expect(parse("Wants=a@%N.service %n").properties[0].value).toEqual(["a@mnt-a\\x2db.service", "mnt-a\\x2db.mount"]);
  expect(parse("Description=%n")).toMatchObject({ line: "Description=%%n", properties: [{ value: "%n" }] });
});

test("any value gives a one-line setting or a foreseen error", () => {
  const values = fc.oneof(awkwardText, damaged(fc.constantFrom("yes", "10", "5%", "/a", "a.service", "1min", "A=1")));
  const make = ([name, value]) => expect(setting("mount", name, value).line).toMatch(new RegExp(`^${name}=[^\n]*$`));
  const { accepted, refused } = outcomes(fc.tuple(fc.constantFrom(...settingNames("mount")), values), make, StcError);
  expect(Math.min(accepted, refused)).toBeGreaterThan(100);
});

test("quoted words read back", () => {
  fc.assert(
    fc.property(
      fc.array(awkwardText),
      (words) => void expect(splitWords(words.map(quoteWord).join(" "))).toEqual(words),
    ),
  );
});

test("a command keeps % and a lone $, and refuses what systemd would expand", () => {
  expect(commandSetting("ExecStart", ["a", "b c", "50%", "c$"]).line).toBe('ExecStart=a "b c" 50%% c$');
  for (const word of ["$HOME", "a$$b"]) expect(() => commandSetting("ExecStart", ["a", word])).toThrow("variable");
});

test("options split at commas outside quotes", () => {
  const option = fc.oneof(fc.stringMatching(/^[a-z=]{1,8}$/), fc.stringMatching(/^context="[a-z:,]{0,8}"$/));
  fc.assert(fc.property(fc.array(option), (options) => void expect(splitOptions(options.join(","))).toEqual(options)));
  expect(() => splitOptions('a="b')).toThrow("unclosed quote");
});
