import { describe, expect, test } from "vitest";
import { decodeText, readTextFile } from "../../src/formats/text-file.ts";
import { awkwardText, bytes, fc } from "../property.ts";
import { crypttab, fstab, stcConf } from "./parse.ts";

const SAVED = {
  "a byte-order mark": (text) => Buffer.from(`\ufeff${text}`),
  CRLF: (text) => Buffer.from(text.replaceAll("\n", "\r\n")),
  CR: (text) => Buffer.from(text.replaceAll("\n", "\r")),
  "UTF-16": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
  "UTF-16, big-endian and unmarked": (text) => Buffer.from(text, "utf16le").swap16(),
  "tabs and stray spaces": (text) => Buffer.from(text.replaceAll(" ", " \t").replaceAll("\n", " \n\t")),
  "no last newline": (text) => Buffer.from(text.trimEnd()),
};

describe.each([
  ["fstab", fstab, "LABEL=é /a ext4 ro 0 2\n# note\ntmpfs /b tmpfs\n"],
  ["crypttab", crypttab, "a /dev/é /k discard\n# note\nb UUID=1\n"],
  ["stc.conf", stcConf, "[Raid a]\nRaidName=é\n# note\n[Raid b]\nRaidName=b\nDepends=a;\n"],
])("%s", (_name, read, clean) => {
  test.each(Object.keys(SAVED))("reads the same with %s", (variant) => {
    expect(read(clean)).toMatchObject({ entries: [{}, {}], problems: [] });
    expect(read(decodeText(SAVED[variant](clean)))).toEqual(read(clean));
  });

  test("names the line that is in a legacy code page", () => {
    expect(read(decodeText(Buffer.from(clean, "latin1"))).problems[0]).toMatch(/^error f:[12]: .*not valid UTF-8/);
  });

  test("any damage gives entries, or problems with file and line", () => {
    const junk = fc.oneof(
      awkwardText.map((text) => Buffer.from(text)),
      bytes,
    );
    fc.assert(
      fc.property(fc.nat(clean.length), junk, (at, inserted) => {
        const damaged = Buffer.concat([Buffer.from(clean.slice(0, at)), inserted, Buffer.from(clean.slice(at))]);
        for (const problem of read(decodeText(damaged)).problems) expect(problem).toMatch(/^(error|warning) f:\d+: /);
      }),
    );
  });
});

test("a file without an end is refused", () => {
  expect(() => readTextFile("/dev/zero")).toThrow("larger than the limit of 16 MiB");
});
