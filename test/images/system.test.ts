import { describe, expect, test } from "vitest";
import { parseFstab } from "../../src/formats/fstab.ts";
import { Problems } from "../../src/formats/text-file.ts";
import { withoutSnapshots } from "../../src/images/system/find.ts";
import { inMountOrder, safeOptions, whyLeftOut } from "../../src/images/system/lines.ts";
import { partsNamed } from "../../src/images/system/names.ts";
import { splitOptions } from "../../src/systemd/unit/mount-options.ts";
import { awkwardText, fc } from "../property.ts";

const fstab = (...lines: string[]) => parseFstab(lines.join("\n"), "fstab", new Problems());

describe("the names in a system's tables", () => {
  const LUKS_UUID = "aaaaaaaa-0000-4000-8000-000000000000";
  const disk = { id: "disk", signature: {} };
  const boot = { id: "boot", parent: disk, partition: { number: 1 }, signature: { uuid: "B007", label: "my boot" } };
  const luks = { id: "luks", parent: disk, partition: { number: 2 }, signature: { usage: "crypto", uuid: LUKS_UUID } };
  const inside = { id: "inside", parent: luks, signature: {} };
  const root = { id: "root", parent: inside, signature: {}, formerPaths: ["/dev/vg/root"] };
  const second = { id: "second", signature: {} };
  const copy = { id: "copy", parent: second, partition: { number: 1 }, signature: { uuid: "B007" } };
  const data = { id: "data", parent: second, partition: { number: 3 }, signature: { uuid: "DA7A" } };
  const parts = [disk, boot, luks, inside, root, second, copy, data];

  test.each([
    ["UUID=da7a", undefined, ["data"]],
    ["UUID=B007", undefined, ["boot"]],
    ["/dev/disk/by-label/my\\x20boot", undefined, ["boot"]],
    ["/dev/vg/root", undefined, ["root"]],
    ["/dev/other/root", undefined, []],
    ["/dev/sda1", undefined, ["boot"]],
    ["/dev/nvme0n1p1", undefined, ["boot"]],
    ["/dev/sdb1", undefined, []],
    ["/dev/sda3", undefined, []],
    ["/dev/sdb1", "/dev/sdb2", ["boot"]],
    ["/dev/sda1", "/dev/sdb2", []],
    ["/dev/mapper/sda2_crypt", undefined, ["inside"]],
    [`/dev/mapper/luks-${LUKS_UUID}`, undefined, ["inside"]],
    [`/dev/disk/by-id/dm-uuid-CRYPT-LUKS2-${LUKS_UUID.replaceAll("-", "")}-x`, undefined, ["inside"]],
    ["/dev/mapper/circle", undefined, []],
    ["UUID=", undefined, []],
  ])("%s, with the root on %s, means %j", (name, rootName, expected) => {
    const mappings = new Map([
      ["sda2_crypt", `UUID=${LUKS_UUID}`],
      ["circle", "/dev/mapper/circle"],
    ]);

    expect(partsNamed(name, parts, { root, rootName, mappings }).map(({ id }) => id)).toEqual(expected);
  });
});

test.each([
  ["UUID=1 /home ext4 defaults", undefined],
  ["UUID=1 /home ext4 noauto,x-systemd.automount", undefined],
  ["/home/www /srv none bind", undefined],
  ["UUID=1 /home ext4 noauto", "it has noauto"],
  ["UUID=1 none swap sw", "it is swap space"],
  ["tmpfs /tmp tmpfs defaults", "it is no file system on a disk"],
  ["//nas/media /media auto defaults", "it is a share"],
  ["/dev/sda1 /x fuse.evil defaults", "it would run a FUSE program"],
  ["/srv/../dev /chroot/dev none rbind", "it binds something from outside the disks"],
  ["/data.img /data ext4 loop", "its source is no device"],
])("the line %s is left out for the reason: %s", (line, reason) => {
  expect(whyLeftOut(fstab(line)[0])).toBe(reason);
});

test("options that reach beyond the mount are dropped", () => {
  const given =
    "suid,dev,errors=panic,device=/dev/sda,X-mount.subdir=..,x-systemd.makefs,subvol=@ a,noatime,uid=5,loop";

  expect(safeOptions(given.split(","), "btrfs")).toEqual(["subvol=@ a", "noatime"]);
});

test("no text in an option's value becomes a second option", () => {
  const names = fc.constantFrom("subvol", "compress", "uid", "iocharset");
  fc.assert(
    fc.property(names, awkwardText, (name, value) => {
      const kept = safeOptions([`${name}=${value}`, `${name}="${value},suid"`, `${name}=${value},suid`], undefined);
      expect(splitOptions(kept.join()).filter((option) => !option.startsWith(`${name}=`))).toEqual([]);
    }),
  );
});

test("a line comes after those that its mount point and its source lie in", () => {
  const lines = fstab(
    "/data/www /srv none bind",
    "UUID=1 /boot/efi vfat ro",
    "UUID=2 /boot ext4 ro",
    "UUID=3 /data xfs ro",
  );

  expect(inMountOrder(lines).map(({ where }) => where)).toEqual(["/data", "/srv", "/boot", "/boot/efi"]);
});

test.each([
  ["a snapshot beside its root", "subvol=@", "/", ["/@", "/old"], ["/@"]],
  ["a root that is the default subvolume", "defaults", "/@/1/snapshot", ["/@", "/@/1/snapshot"], ["/@/1/snapshot"]],
  ["a root that was renamed", "subvol=@", "/", ["/renamed"], ["/renamed"]],
])("of %s, the root is found", (_name, options, usual, subvolumes, expected) => {
  const found = subvolumes.map((subvolume) => ({ subvolume, fstab: fstab(`UUID=1 / btrfs ${options}`) }));

  expect(withoutSnapshots(found, usual).map(({ subvolume }) => subvolume)).toEqual(expected);
});
