import fc from "fast-check";
import { expect, test } from "vitest";
import { StcError } from "../../src/base/error.ts";
import { hiddenPartitionKind } from "../../src/formats/hidden-partitions.ts";
import { policyFor } from "../../src/formats/media-policy.ts";
import { parseConfig, parseMediaConfig } from "../../src/formats/stc-conf.ts";
import { Problems } from "../../src/formats/text-file.ts";
import { outcomes } from "../property.ts";

const files = (text) => [{ path: "conf", text, worldReadable: false }];
const policy = (text, signature) => policyFor(parseMediaConfig(files(text), new Problems()), signature);
const CAMERA = { label: "EOS_1", uuid: "AB12-CD34", type: "vfat" };

test("later matches override earlier ones key by key, and an empty value restores the default", () => {
  const text = `[Media all]\nMediaOwner=kiosk\nMediaOptions=noexec\nMediaIdleTimeout=5
    [Media camera]\nMediaLabel=EOS_*\nMediaUUID=ab12-*\nMediaOptions=ro\nMediaIdleTimeout=
    [Media other]\nMediaLabel=EOS_*\nMediaType=ext[34]\nMediaIgnore=yes`;
  expect(policy(text, CAMERA)).toEqual({ owner: "kiosk", options: ["ro"] });
  expect(policy(text, {})).toEqual({ owner: "kiosk", options: ["noexec"], timeoutIdle: "5" });
});

test.each([
  "[Media c]\nMediaLabel=EOS_*\nMediaOptons=ro",
  "[Media c]\nMediaLable=EOS_*\nMediaOptions=ro",
  '[Media c]\nMediaLabel="EOS_*"\nMediaOptions=ro',
  "[Media c]\nMediaLabel=EOS_* # the camera\nMediaOptions=ro",
  "[Media c]\nMediaLabel=EOS_*\nMediaLabel=NIKON\nMediaOptions=ro",
  "[Media c]\nMediaLabel=[z-a]\nMediaOptions=ro",
  "[Media c]\nMediaOptions ro",
  "[Media c]\nMediaOptions=noexec ro",
  "[Media c]\nMediaIgnore=ys",
  "[Media c]\nMediaWants=import",
  "[Media c]\nMediaMountPath=/",
  "[Medai c]\nMediaOptions=ro",
  "[Media]\nMediaOptions=ro",
])("a mistake leaves the medium alone: %j", (text) => {
  expect(() => policy(`[Media all]\nMediaOwner=kiosk\n${text}`, CAMERA)).toThrow(/^conf:\d: /);
});

test("a mistake holds back neither other media nor the items", () => {
  const text = "[Media c]\nMediaLabel=NIKON\nMediaIgnore=ys\n[Filesystem c]\nFilesystemLabel=L\nFilesystemMountPath=/x";
  expect(policy(text, CAMERA)).toEqual({});
  const problems = new Problems();
  expect([[...parseConfig(files(text), [], problems).byId.keys()], problems.all]).toEqual([["c"], []]);
});

test("with a typo anywhere but in a value, a read-only section is kept or refused", () => {
  const lines = ["[Media camera]", "MediaLabel=", "MediaOptions="];
  const damaged = fc
    .tuple(fc.nat(2), fc.nat(13), fc.nat(1), fc.constantFrom("", " ", "x", "=", "]", "\t"))
    .map(([line, at, cut, added]) => {
      const [head, label, options] = lines.map((text, index) =>
        index === line && at < text.length - 1 ? text.slice(0, at) + added + text.slice(at + cut) : text,
      );
      return `[Media all]\n${head}\n${label}EOS_*\n${options}ro`;
    });
  const { accepted, refused } = outcomes(
    damaged,
    (text) => expect(policy(text, CAMERA).options).toEqual(["ro"]),
    StcError,
  );
  expect(Math.min(accepted, refused)).toBeGreaterThan(50);
});

test.each([
  ["gpt", "C12A7328-F81F-11D2-BA4B-00A0C93EC93B", undefined, {}, "an EFI system partition"],
  ["gpt", "ebd0a0a2-b9e5-4433-87c0-68b6b72699c7", "0x4000000000000000", {}, "a hidden partition"],
  ["gpt", "ebd0a0a2-b9e5-4433-87c0-68b6b72699c7", "0x1000000000000004", {}, undefined],
  ["dos", "0x27", undefined, {}, "a recovery partition"],
  ["dos", "0x7", undefined, { type: "ntfs", label: "HP_RECOVERY" }, "a recovery partition"],
  ["dos", "0x17", "0x80", { type: "iso9660" }, undefined],
  ["dos", "0xc", "0x80", { type: "vfat" }, undefined],
])("%s %s %s %j is %s", (SCHEME, TYPE, FLAGS, signature, kind) => {
  expect(hiddenPartitionKind((name) => ({ SCHEME, TYPE, FLAGS })[name.replace("ID_PART_ENTRY_", "")], signature)).toBe(
    kind,
  );
});
