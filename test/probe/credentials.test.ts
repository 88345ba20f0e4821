import { expect, test } from "vitest";
import { flawIn } from "../../src/probe/credentials.ts";
import { fc } from "../property.ts";

test.each([
  ["username=a\r\npassword=b\r\n", 1, "carriage return"],
  ["username=a\npassword=b \n", 2, "a space"],
  ["# note\nusername = a\n", 2, "a space"],
  ["username=a\npassword='b'", 2, "a quote"],
  ["\xef\xbb\xbfusername=a\n", 1, "byte-order mark"],
  ["\xff\xfeu\0s\0", 1, "UTF-16"],
])("%j has a flaw in line %i", (text, line, cause) => {
  expect(flawIn(text)).toEqual([line, expect.stringContaining(cause)]);
});

test("a plain file has none, with or without its last newline", () => {
  const password = fc.stringMatching(/^[a-z][ -~]*[a-z]$/);

  fc.assert(
    fc.property(password, fc.constantFrom("", "\n"), (word, end) => !flawIn(`username=a\npassword=${word}${end}`)),
  );
});
