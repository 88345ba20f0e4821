import { expect, test } from "vitest";
import { kernelHas } from "../../src/systemd/unit/kernel-options.ts";

test.each([
  ["ro", "ro", "ext4 rw", false],
  ["ro", "ro,rw", "ext4 rw", true],
  ["user", "user,exec", "vfat rw,nosuid,nodev", true],
  ["exec", "exec", "ext4 rw,noexec", false],
  ["umask=077", "umask=077", "vfat rw,fmask=0022,dmask=0022", false],
  ["umask=077", "umask=077,dmask=22", "vfat rw,fmask=0077,dmask=0022", true],
  ["uid=0", "uid=0", "vfat rw", true],
  ["uid=5", "uid=5", "vfat rw", false],
  ["size=1M", "size=1M", "tmpfs rw,size=1024k", true],
  ["size=1M", "size=1M", "tmpfs rw,size=2048k", false],
  ["size=10%", "size=10%", "tmpfs rw,size=2048k", undefined],
  ["compress=zstd", "compress=zstd", "btrfs rw,compress=zstd:3", true],
  ["compress", "compress", "btrfs rw,compress=zlib:3", true],
  ["compress=zstd", "compress=zstd", "btrfs rw,compress=zstd:9", undefined],
  ["nfsvers=4.2", "nfsvers=4.2", "nfs4 rw,vers=4.2", true],
  ["rsize=9", "rsize=9", "nfs rw,rsize=4096", undefined],
])("%s of %s on %s: %s", (option, all, mount, expected) => {
  const [type, shown] = mount.split(" ");
  expect(kernelHas(option, all.split(","), { type, options: shown.split(",") })).toBe(expected);
});
