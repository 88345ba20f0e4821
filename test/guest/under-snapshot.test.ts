import { beforeEach, expect, test } from "vitest";
import { guest } from "./guest.ts";

// A snapshot holds only its own changes, so the disk below it must not be written.

beforeEach(() => guest.sh("begin_sequence"));

test.each([
  ["a device", "/dev/loop42", "/dev/loop42"],
  ["an image", "/work/photos.img", "/work/photos.img"],
  ["an encrypted device", "--key-file=/work/key /dev/loop44", "--key-file=/work/key /dev/loop44"],
  ["a device whose file has the snapshot", "/work/clean.img", "/dev/loop41"],
])("%s is not mounted for writing while a snapshot of it is", async (_kind, protectedSource, writableSource) => {
  const before = await guest.sh(`
    stc-mount --ephemeral ${protectedSource} /mnt/a >&2
    cksum /work/*.img
  `);

  expect(await guest.refused(`stc-mount ${writableSource} /mnt/b`)).toContain("a snapshot of it is mounted at /mnt/a");

  await guest.sh(`
    stc-umount /mnt/a
    sync
  `);
  expect(await guest.sh("cksum /work/*.img")).toBe(before);
});

test("--replace mounts a disk in the place of its snapshot", async () => {
  await guest.sh(`
    stc-mount --read-only /dev/loop42 /mnt/a
    stc-mount --replace /dev/loop42 /mnt/a
    touch /mnt/a/written
    await sh -c 'dmsetup ls | grep -q "No devices"'
  `);

  expect(await guest.sh("findmnt --noheadings --output=SOURCE /mnt/a")).toBe("/dev/loop42");
});
