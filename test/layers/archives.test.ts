import { expect, test } from "vitest";
import { recoveryKeyIn } from "../../src/layers/luks/formats.ts";
import { chooseImage } from "../../src/layers/unpack.ts";

test.each([
  [["folder/", "folder/disk"], "folder/disk"],
  [["README", "os.IMG", "os.img.sha256"], "os.IMG"],
  [["os.img", "__MACOSX/._os.img"], "os.img"],
])("of the files %j, the image is %s", (names, image) => {
  expect(chooseImage("a.zip", names)).toBe(image);
});

test.each([
  [["a.img", "b.iso"], "the archive has 2 images"],
  [["a.txt", "b.txt"], "the archive has no images"],
])("the files %j are refused", (names, message) => {
  expect(() => chooseImage("a.zip", names)).toThrow(message);
});

const KEY = "000011-000022-000033-000044-000055-000066-000077-000088";

test.each([
  ["UTF-16 with a mark", Buffer.from(`\ufeffRecovery Key:\r\n\t${KEY}\r\n`, "utf16le"), KEY],
  ["UTF-8 with CRLF", Buffer.from(`${KEY}\r\n`), KEY],
  ["only the key, which cryptsetup reads itself", Buffer.from(`${KEY}\n`), undefined],
  ["a password", Buffer.from("anaconda"), undefined],
])("the recovery key is taken from a file that is %s", (_name, bytes, expected) => {
  expect(recoveryKeyIn(bytes)).toBe(expected);
});
