import { expect, test } from "vitest";
import { isSameOptions, optionChanges, restoringOptions } from "../../src/mounts/mounting/option-changes.ts";

const list = (text) => (text ? text.split(",") : []);

// The columns: the type, what mountinfo shows, what the unit has, what is inherited, what is wanted, and the result.
test.each([
  ["ext4", "rw,relatime,rw", "", "", "", "nothing"],
  ["ext4", "rw,relatime,rw", "loop", "", "nofail,x-systemd.after=a", "nothing"],
  ["ext4", "rw,relatime,rw", "", "", "noexec", "remount noexec"],
  ["ext4", "ro,noexec,relatime,ro", "", "", "", "remount rw,exec"],
  ["ext4", "ro,relatime,ro", "ro", "", "rw", "remount rw"],
  ["ext4", "ro,relatime,ro", "", "ro", "", "nothing"],
  ["ext4", "rw,noatime,nodiratime,rw", "", "", "", "remount diratime,atime,relatime"],
  ["ext4", "rw,relatime,rw,commit=9", "commit=9", "", "commit=20", "remount commit=20"],
  ["ext4", "rw,relatime,rw,commit=9", "commit=9", "", "", "unmount"],
  ["ext4", "rw,relatime,rw,commit=9", "", "", "", "unmount"],
  ["ext4", "rw,relatime,rw,commit=9", "", "commit=9", "", "nothing"],
  ["ext4", "rw,nosuid,relatime,rw", "bind", "nosuid", "bind", "nothing"],
  ["ext4", "rw,nosuid,relatime,rw", "bind,nosuid", "nosuid", "bind", "remount suid"],
  ["btrfs", "rw,relatime,rw,compress=zstd:3,discard=async", "compress=zstd", "", "compress=zstd", "nothing"],
  ["vfat", "rw,relatime,rw,fmask=0022,codepage=437", "", "", "", "nothing"],
  ["vfat", "rw,relatime,rw,uid=1000,fmask=0022", "", "", "", "unmount"],
  ["tmpfs", "rw,relatime,rw,size=1024k,inode64", "size=1M", "", "size=2M", "remount size=2M"],
  ["tmpfs", "rw,relatime,rw,size=1024k,inode64", "", "", "", "unmount"],
])("%s %j, made with %j and inheriting %j, gets to %j by: %s", (type, shown, given, inherited, wanted, expected) => {
  const entry = { type, options: list(shown) };

  const { remount, needsUnmount } = optionChanges(list(wanted), entry, list(given), list(inherited));

  expect(needsUnmount ? "unmount" : remount.length > 0 ? `remount ${remount}` : "nothing").toBe(expected);
});

test.each([
  ["rw,relatime,rw", "rw,relatime,rw", ""],
  ["rw,relatime,rw", "ro,noexec,relatime,ro", "ro,noexec"],
  ["ro,nosuid,relatime,rw", "rw,relatime,rw", "rw,suid"],
  ["rw,noatime,rw", "rw,relatime,rw", "atime,relatime,relatime"],
  ["rw,relatime,rw,size=2048k", "rw,relatime,rw,size=1024k", "size=1024k"],
  ["rw,relatime,rw,sync,commit=9", "rw,relatime,rw", "async,commit=0"],
])("from %j, the options %j come back with %j", (now, before, expected) => {
  expect(restoringOptions(list(now), list(before))).toEqual(list(expected));
});

test.each([
  ["noexec,ro", "ro,noexec,loop,nofail,x-stc.persist", true],
  ["rw", "defaults", true],
  ["ro", "", false],
])("units with %j and %j make the same mount: %s", (one, other, expected) => {
  expect(isSameOptions(list(one), list(other))).toBe(expected);
});
