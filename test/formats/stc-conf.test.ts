import { expect, test } from "vitest";
import { parseKeyFile } from "../../src/formats/key-file.ts";
import { Problems } from "../../src/formats/text-file.ts";
import { awkwardText, fc } from "../property.ts";
import { stcConf } from "./parse.ts";

const raid = (id, depends = "") => `[Raid ${id}]\nRaidName=r\nDepends=${depends}\n`;
const mount = (id, path) => `[Filesystem ${id}]\nFilesystemUUID=9639-06F4\nFilesystemMountPath=${path}\n`;

test("every key of a file system", () => {
  const text = `[Filesystem f]\nComment = a\\sb\nComment[de]=x\nAuto=true\nFilesystemDevice=/dev/disk/by-label/a\\x20b
    FilesystemMountPath=/media/My Photos/\nFilesystemOptions=a,b=1\nFilesystemType=vfat\nFilesystemAutomount=true\nFilesystemIdleTimeout=5min`;
  expect(stcConf(text)).toMatchObject({
    problems: [],
    entries: [
      {
        comment: "a b",
        auto: true,
        what: "/dev/disk/by-label/a\\x20b",
        where: "/media/My Photos",
        options: ["a", "b=1"],
        fsType: "vfat",
        automount: true,
        timeoutIdle: "5min",
      },
    ],
  });
});

test("the last item of a name wins, and items come after what they need", () => {
  const { entries } = stcConf(mount("in", "/a/b") + raid("top", "in") + mount("out", "/old") + mount("out", "/a"));
  expect(entries.map(({ id }) => id)).toEqual(["out", "in", "top"]);
});

test.each([
  [mount("a", "/a # old disk"), /^warning f:3: the # is part of FilesystemMountPath=/],
  ["[Lux a]", /^warning f:1: the type Lux is unknown/],
  [`${raid("a")}RaidNmae=b`, /^warning f:4: .*did you mean RaidName/],
  [raid("a") + raid("second", "aa"), /^error f:6: second depends on aa, which is no item; did you mean a/],
  [raid("top", "a") + raid("a", "b") + raid("b", "a"), /^error f:6: .*cycle: a -> b -> a$/],
  [`${raid("a")}Auto=perhaps`, /^error f:4: bad Auto=/],
  [`${mount("a", "/a")}FilesystemLabel=l`, /^error f:1: .*exactly one of/],
  [mount("a", "a"), /^error f:3: .*not an absolute path/],
  ["[Luks a]", /^error f:1: .*needs LuksUUID=/],
  ["[Raid a-b]", /^error f:1: .*letters, digits and _/],
  ["RaidName=a", /^error f:1: .*before the first/],
  [`${raid("a")}LuksPassphrase secret`, /^error f:4: expected (?!.*secret)/],
])("%j", (text, problem) => {
  expect(stcConf(text).problems).toEqual([expect.stringMatching(problem)]);
});

test("any passphrase can be written with the escapes", () => {
  const escapes = { " ": "\\s", "\n": "\\n", "\t": "\\t", "\r": "\\r", "\\": "\\\\" };
  const passphrases = awkwardText.filter((text) => text && !/[^\P{Cc}\t\n]|[^\S \t\n]|[\u200b\u2060]/u.test(text));
  fc.assert(
    fc.property(passphrases, (passphrase) => {
      const written = passphrase.replace(/[ \n\t\r\\]/g, (character) => escapes[character]);
      const [{ entries }] = parseKeyFile(`[Luks a]\nLuksPassphrase=${written}`, "f", new Problems());
      return entries.get("LuksPassphrase").value === passphrase;
    }),
  );
});

test("a chain of 10,000 items is fine, and more than 100,000 items are refused", () => {
  const chain = Array.from({ length: 10_000 }, (_, index) => raid(`i${index}`, index < 9999 ? `i${index + 1}` : ""));
  expect(stcConf(chain.join("")).entries.at(-1).id).toBe("i0");
  expect(() => stcConf("[Raid a]\n".repeat(100_001))).toThrow("more than 100000 items");
});
