import { expect, test } from "vitest";
import { confined } from "../../src/formats/media-policy.ts";
import { optionsFor } from "../../src/formats/own-options.ts";

test.each([
  ["ext4", "umask=077,noexec,uid=5,flush,commit=5", "noexec,commit=5"],
  ["vfat", "umask=077,flush,commit=5,compress=zstd,errors=remount-ro", "umask=077,flush,errors=remount-ro"],
  ["exfat", "fmask=177,flush,shortname=mixed", "fmask=177"],
  ["ntfs3", "windows_names,big_writes,utf8", "windows_names"],
  ["ntfs", "windows_names,big_writes,prealloc", "windows_names,big_writes"],
  ["iso9660", "umask=077,uid=5,mode=0400,discard", "uid=5,mode=0400"],
  ["xfs", "errors=remount-ro,discard,discard=async", "discard"],
  ["btrfs", "compress=zstd,discard=async,dmask=077", "compress=zstd,discard=async"],
  ["minix", "umask=077,noatime", "noatime"],
  ["ext4", "ro,sync,x-systemd.device-timeout=5,nosuchoption", "ro,sync,x-systemd.device-timeout=5,nosuchoption"],
  [undefined, "umask=077,commit=5", "umask=077,commit=5"],
])("%s takes, of %s, %s", (type, given, taken) => {
  expect(optionsFor(type, given.split(",")).join(",")).toBe(taken);
});

test.each([
  ["suid,dev", "nosuid,nodev"],
  ["nosuid,noexec,suid", "noexec,nosuid,nodev"],
  ["nodev,defaults", "defaults,nosuid,nodev"],
])("a medium with %s is mounted %s", (given, used) => {
  expect(confined(given.split(",")).join(",")).toBe(used);
});
