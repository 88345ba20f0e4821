import { expect, test } from "vitest";
import { throughPrintf } from "../../src/systemd/unit/reload-safe.ts";
import { UnitFile } from "../../src/systemd/unit/unit-file.ts";
import { quoteWord } from "../../src/systemd/unit/words.ts";
import { awkwardText, fc } from "../property.ts";

const commandLine = (words) => `ExecStart=${words.map(quoteWord).join(" ").replaceAll("%", "%%")}\n`;

test("a command is read as the words that were written, also in the form for systemd 252", () => {
  fc.assert(
    fc.property(fc.array(awkwardText, { maxLength: 5 }), (rest) => {
      const words = ["program", ...rest];
      expect(new UnitFile(commandLine(words)).commands("ExecStart")).toEqual([words]);
      expect(new UnitFile(commandLine(throughPrintf(words))).commands("ExecStart")).toEqual([words]);
    }),
  );
});

test.each([
  ["a comment", "What=/a\n# What=/b\n; What=/c", "/a"],
  ["a description that quotes a setting", "What=/a\nDescription=What=/b", "/a"],
  ["a later assignment", "What=/a\n[Mount]\n  What = /b  ", "/b"],
  ["CRLF", "What=/a\r\nWhere=/b\r\n", "/a"],
  ["a continued line", "What=/a\\\n# note\nb", "/a b"],
  ["an escaped backslash at the end", "What=/a\\\\\nWhere=/b", "/a\\\\"],
  ["a percent sign", "What=/100%%", "/100%"],
])("%s", (_name, text, what) => {
  expect(new UnitFile(text).value("What")).toBe(what);
});

test("an empty assignment drops earlier variables, but no dependencies", () => {
  const unit = new UnitFile(
    'Environment=A=1\nEnvironment=\nEnvironment="B=2 3" C=4\nWants=a\\x2db.mount c.mount\nWants=',
  );

  expect(["A", "B", "C"].map((name) => unit.variable(name))).toEqual([undefined, "2 3", "4"]);
  expect(unit.units("Wants")).toEqual(["a\\x2db.mount", "c.mount"]);
});
