import { expect, test } from "vitest";
import { parseCrypttab } from "../../src/formats/crypttab.ts";
import { parseFstab, parseFstabLines } from "../../src/formats/fstab.ts";
import { Problems } from "../../src/formats/text-file.ts";
import { awkwardText, fc } from "../property.ts";
import { crypttab, fstab } from "./parse.ts";

test("fstab: defaults, quotes, comments and swap", () => {
  const { entries, problems } = fstab(
    'LABEL="a b" /x/ auto defaults,ro 1 2 # why\n/dev/s none swap sw\ntmpfs /t tmpfs',
  );
  expect(problems).toEqual([]);
  expect(entries).toMatchObject([
    { what: 'LABEL="a b"', where: "/x", type: undefined, options: ["ro"], pass: 2, line: 1 },
    { passedOver: expect.stringContaining("swap"), line: 2 },
    { where: "/t", options: [], pass: 0, line: 3 },
  ]);
});

test("fstab: any source comes back from its octal escapes", () => {
  const mangle = (text) => [...Buffer.from(text)].map((byte) => `\\${byte.toString(8).padStart(3, "0")}`).join("");
  fc.assert(fc.property(awkwardText.filter(Boolean), (what) => fstab(`${mangle(what)} /a b`).entries[0].what === what));
});

test.each([
  [fstab, "a /b", "needs a source"],
  [fstab, "a /my disk ext4 ro 0 0", "\\040"],
  [fstab, "a b ext4", "not an absolute path"],
  [fstab, "a /b c\nd /b/ e", "already the mount point of line 1"],
  [crypttab, "a", "a name and a device"],
  [crypttab, "a/b /dev/x", "cannot be the name"],
  [crypttab, "a sdb", "neither an absolute path nor a tag"],
  [crypttab, "a /dev/x key", "absolute path, or none"],
  [crypttab, "a /dev/x - size=250", "key in bits"],
  [crypttab, "a /dev/x - tries=many", "needs a number"],
])("%#: %o %j is an error", (read, text, cause) => {
  expect(read(text).problems).toEqual([expect.stringContaining(cause)]);
});

test("crypttab: other spellings become systemd's, and an unknown option is a warning", () => {
  const { entries, problems } = crypttab("a /dev/x /k:LABEL=s keyslot=1,readonly,perf-same_cpu_crypt,discrad");
  expect(entries).toMatchObject([
    { key: "/k", keyDevice: "LABEL=s", options: ["key-slot=1", "read-only", "same-cpu-crypt", "discrad"] },
  ]);
  expect(problems).toEqual([expect.stringMatching(/^warning f:1: .*did you mean discard/)]);
});

test.each([parseFstab, parseFstabLines, parseCrypttab])(
  "junk is read only as far as the limit of mistakes",
  (parse) => {
    expect(() => parse("x\n".repeat(8_000_000), "table", new Problems())).toThrow("table has more than 1000 mistakes");
  },
);
