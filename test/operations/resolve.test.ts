import { describe, expect, test } from "vitest";
import { MOUNTING_FLAGS } from "../../src/cli/mount-flags.ts";
import { checkRoute, OPTIONS } from "../../src/operations/mount/options.ts";
import { needsLayers, resolveMount } from "../../src/operations/mount/resolve.ts";

const AS_ROOT = { local: true, block: true, isUnprivileged: false, canSnapshot: true };
const AS_USER = { isUnprivileged: true, canSnapshot: false };

const resolve = (options, situation = {}) =>
  resolveMount({ what: "/dev/sdb1", options: [], ...options }, { ...AS_ROOT, ...situation });

test("the table has each flag for mounting, and no other", () => {
  const flags = [...MOUNTING_FLAGS.flatMap(({ long }) => (long ? `--${long}` : [])), "--fstab"];

  expect(
    Object.values(OPTIONS)
      .map(([flag]) => flag)
      .sort(),
  ).toEqual(flags.sort());
});

test.each([
  [{}, {}, "named"],
  [{ persist: true }, {}, "persist"],
  [{ all: true, what: undefined }, {}, "all"],
  [{}, AS_USER, "user"],
  [{ collect: true, readOnly: false }, AS_USER, "user"],
  [{ fsck: false }, AS_USER, "named"],
  [{ options: ["ro"] }, AS_USER, "user"],
  [{ options: ["suid"] }, AS_USER, "named"],
  [{ replace: true }, AS_USER, "named"],
])("%j with %j takes the route %s", (options, situation, route) => {
  expect(resolve(options, situation).route).toBe(route);
});

test.each([
  [{}, {}, "none"],
  [{ options: ["ro"] }, {}, "none"],
  [{ readOnly: true }, {}, "snapshot"],
  [{ readOnly: true }, AS_USER, "read-only-device"],
  [{ ephemeral: true }, {}, "writable-snapshot"],
])("%j with %j has the protection %s", (options, situation, protection) => {
  expect(resolve(options, situation).request.protection).toBe(protection);
});

test.each([
  [{ what: "/mnt/scratch" }, { what: "tmpfs", where: "/mnt/scratch" }],
  [
    { what: undefined, where: "/mnt/scratch" },
    { what: "tmpfs", where: "/mnt/scratch" },
  ],
  [
    { what: "scratch", where: "/mnt/scratch" },
    { what: "scratch", where: "/mnt/scratch" },
  ],
])("--tmpfs with %j mounts %j", (options, expected) => {
  expect(resolve({ tmpfs: true, ...options }).request).toMatchObject({ type: "tmpfs", ...expected });
});

test.each([
  [{ readOnly: true, ephemeral: true }, {}, "--read-only does not go with --ephemeral"],
  [{ readOnly: true, options: ["rw"] }, {}, "--read-only does not go with rw"],
  [{ ephemeral: true, options: ["offset=512"] }, {}, "--ephemeral does not go with offset=512"],
  [{ replace: true }, { local: false }, "--replace works only on this machine"],
  [{ persist: true }, { block: false }, "--persist must wait for the job"],
  [{ all: true, what: undefined, ephemeral: true }, {}, "--ephemeral does not work on a line of fstab"],
  [{ all: true }, {}, "--all takes no arguments"],
  [{ tmpfs: true, type: "ext4" }, {}, "--tmpfs contradicts --type=ext4"],
  [{ tmpfs: true, what: undefined }, {}, "nothing to mount"],
])("%j with %j is refused: %s", (options, situation, message) => {
  expect(() => resolve(options, situation)).toThrow(message);
});

test("an option that a route passes over gets a warning", () => {
  expect(checkRoute("fromFstab", { options: [], keyFile: "key" })).toEqual([
    "--key-file does not work on a line of fstab, and is ignored",
  ]);
});

describe("needsLayers", () => {
  const FILE_SYSTEM = { usage: "filesystem", type: "ext4" };
  const LUKS = { usage: "crypto", type: "crypto_LUKS" };
  const asking = (fields) => ({ what: "source", options: [], ...fields });

  test.each([
    ["a file system on a device", {}, "device", FILE_SYSTEM, false],
    ["a file system in an image", {}, "image", FILE_SYSTEM, false],
    ["a share", {}, "other", undefined, false],
    ["a device that may not be read", {}, "device", undefined, false],
    ["an encrypted device", {}, "device", LUKS, true],
    ["a partition table", {}, "image", { partitionTable: "gpt" }, true],
    ["an image in which blkid finds nothing", {}, "image", {}, true],
    ["--partition on a hybrid ISO", { partition: "2" }, "image", FILE_SYSTEM, true],
    ["a snapshot of a file system", { protection: "snapshot" }, "device", FILE_SYSTEM, true],
    ["an encrypted device in a line of fstab", { fromFstab: true }, "device", LUKS, false],
    ["an offset into a partitioned image", { options: ["offset=1M"] }, "image", { partitionTable: "dos" }, false],
  ])("%s", (_name, fields, kind, signature, expected) => {
    expect(needsLayers(asking(fields), { kind, signature }, false)).toBe(expected);
  });

  test("a file system on a layer's device needs that layer", () => {
    expect(needsLayers(asking({}), { kind: "device", signature: FILE_SYSTEM }, true)).toBe(true);
  });

  test.each([
    ["bind", "--ephemeral is for devices and images"],
    ["other", "--ephemeral is for devices and images"],
    ["absent", "there is no such device"],
  ])("a source of the kind %s gets no snapshot", (kind, message) => {
    expect(() => needsLayers(asking({ protection: "writable-snapshot" }), { kind }, false)).toThrow(message);
  });
});
