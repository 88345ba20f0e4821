import { expect, test } from "vitest";
import { type MountedPart, otherPart, selectSamePart } from "../../src/mounts/mounting/source-part.ts";

const WHOLE: MountedPart = { type: "ext4", root: "/", options: ["rw"], range: [] };
const MOUNTED = {
  whole: WHOLE,
  range: { ...WHOLE, range: ["offset=1048576", "sizelimit=4096"] },
  deviceless: { ...WHOLE, range: undefined },
  directory: { ...WHOLE, root: "/etc" },
  top: { ...WHOLE, type: "btrfs", options: ["subvolid=5", "subvol=/"], defaultSubvolume: "5" },
  home: { ...WHOLE, type: "btrfs", root: "/home", options: ["subvolid=257", "subvol=/home"], defaultSubvolume: "5" },
  overlay: { ...WHOLE, type: "overlay", options: ["lowerdir=/a:/b", "upperdir=/up"], range: undefined },
} satisfies Record<string, MountedPart>;

test.each<[string, keyof typeof MOUNTED, string | undefined]>([
  ["noatime", "whole", undefined],
  ["offset=0", "whole", undefined],
  ["offset=512", "whole", "offset=0"],
  ["offset=512", "deviceless", undefined],
  ["offset=1MiB,sizelimit=0x1000", "range", undefined],
  ["offset=1.0M,sizelimit=4K", "range", undefined],
  ["offset=1M", "range", "sizelimit=4096"],
  ["", "range", "offset=1048576"],
  ["X-mount.subdir=etc/", "directory", undefined],
  ["X-mount.subdir=etc", "whole", "the directory /"],
  ["", "directory", "the directory /etc"],
  ["", "top", undefined],
  ["subvolid=0", "top", undefined],
  ["subvol=home", "top", "subvol=/"],
  ["subvol=home", "home", undefined],
  ["subvol=/home/", "home", undefined],
  ["subvolid=257", "home", undefined],
  ["subvol=other,subvol=home", "home", undefined],
  ["subvol=home,subvolid=258", "home", "subvol=/home"],
  ["subvol=home,X-mount.subdir=alice", "home", "the directory /home"],
  ["", "home", "subvol=/home"],
  ["lowerdir=/a:/b,upperdir=/up,workdir=/work", "overlay", undefined],
  ["lowerdir=/b:/a,upperdir=/up", "overlay", "lowerdir=/a:/b"],
  ["lowerdir=/a:/b", "overlay", "upperdir=/up"],
])("-o '%s' against the mount '%s' differs by: %s", (options, mounted, difference) => {
  expect(otherPart(options.split(","), MOUNTED[mounted])).toBe(difference);
});

test.each([
  ["subvol=home", "subvol=/home,noatime", true],
  ["offset=1K", "offset=1024", true],
  ["offset=0", "ro", true],
  ["subvolid=0", "subvolid=5", true],
  ["subvol=/", "ro", false],
  ["subvol=home", "subvol=srv", false],
  ["sizelimit=1M", "sizelimit=1MB", false],
])("whether '%s' and '%s' select the same part is %s", (one, other, isSame) => {
  expect(selectSamePart(one.split(","), other.split(","))).toBe(isSame);
});
