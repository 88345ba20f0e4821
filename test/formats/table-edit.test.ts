import { expect, test } from "vitest";
import { StcError } from "../../src/base/error.ts";
import { parseFstab } from "../../src/formats/fstab.ts";
import { editTable, formatTableLine, revertEdit } from "../../src/formats/table-edit.ts";
import { Problems } from "../../src/formats/text-file.ts";
import { awkwardText, fc, outcomes } from "../property.ts";

test("a line is read back as the fields that it was made from, or is refused", () => {
  const roundTrip = (text) => {
    const [entry] = parseFstab(formatTableLine([`LABEL=${text}`, "/x", "ext4", "ro", "0", "2"]), "", new Problems());
    expect(entry).toMatchObject({ what: `LABEL=${text}`, where: "/x", type: "ext4", options: ["ro"], pass: 2 });
  };
  const { accepted, refused } = outcomes(fc.oneof(awkwardText, fc.string()), roundTrip, StcError);
  expect(Math.min(accepted, refused)).toBeGreaterThan(20);
});

test("adding a line anywhere and removing it again leaves every other byte", () => {
  const line = fc.tuple(fc.constantFrom("", "# é\udcff", " a\t/b  c ", "\ufeffa /d e"), fc.constantFrom("\n", "\r\n"));
  fc.assert(
    fc.property(fc.array(line), fc.nat(5), (lines, at) => {
      const text = lines.flat().join("");
      const added = editTable(text, { remove: [], add: "new /n t", before: Math.min(at, lines.length) + 1 }).text;
      const entry = parseFstab(added, "", new Problems()).find(({ what }) => what === "new");
      expect(editTable(added, { remove: [entry.line] })).toEqual({ text, removed: ["new /n t"], added: [] });
    }),
  );
});

test("a last line with no newline is not joined to the new one", () => {
  expect(editTable("a /b c", { remove: [], add: "d /e f" }).text).toBe("a /b c\nd /e f\n");
});

test.each([
  ["a /b c # mine\n", "a /b d", "a /b d # mine\n"],
  ["a\t/b   c\t# mine\r\n", "a /b c", "a\t/b   c\t# mine\r\n"],
  ["sshfs#a /b c\n", "a /b d", "a /b d\n"],
])("%j with the fields %j becomes %j", (text, add, expected) => {
  expect(editTable(text, { remove: [1], add }).text).toBe(expected);
});

test.each([
  ["first\nnew\nlater\n", { removed: ["old"], added: ["new"] }, "first\nold\nlater\n"],
  ["first\nedited\n", { removed: ["old"], added: ["new"] }, "first\nedited\n"],
  ["later", { removed: ["old"], added: [] }, "later\nold\n"],
  ["old\n", { removed: ["old"], added: [] }, "old\n"],
])("in %j, taking back %j gives %j", (text, edit, expected) => {
  expect(revertEdit(text, edit)).toBe(expected);
});
