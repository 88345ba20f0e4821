import { expect, test } from "vitest";
import { installRemedy } from "../../src/base/packages.ts";

test.each([
  ["ID=ubuntu\nID_LIKE=debian\n", "Install the package nfs-common."],
  ['ID="rocky"\nID_LIKE="rhel centos fedora"\n', "Install the package nfs-utils."],
  ["ID=arch\r\n", "Install the package nfs-utils."],
  ['ID="opensuse-tumbleweed"\nID_LIKE="opensuse suse"\n', "Install the package nfs-client."],
  ["ID=gentoo\nVERSION_ID=debian\n", "Install mount.nfs."],
  ["", "Install mount.nfs."],
])("%j", (osRelease, remedy) => {
  expect(installRemedy("mount.nfs", "nfs-common", osRelease)).toBe(remedy);
});

test("a package whose name is not known there is not guessed", () => {
  expect(installRemedy("systemd-cryptsetup", "systemd-cryptsetup", "ID=fedora")).toBe("Install systemd-cryptsetup.");
});
