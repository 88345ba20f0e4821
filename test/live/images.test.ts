import { describe, expect, test } from "vitest";
import { GONE, TREE } from "./image-scripts.ts";
import { bed } from "./manager.ts";

const CARD = `
  disk a.img dos c 83
  fill a.img 1 BOOT
  fill a.img 2 rootfs
`;

describe("stc-mount", () => {
  test("mounts discoverable partitions as one tree, by their flags, and stc-umount removes all of it", async () => {
    const output = await bed.sh(`
      ${TREE}
      stc-mount --user --dry-run a.img
      ${GONE}
    `);
    expect(output).toMatch(/losetup --partscan[\s\S]*Where=.*a.img\/home/);
    const { where, mounts } = await bed.json("stc-mount --user --json=short a.img");
    expect([where, mounts.length]).toEqual(["/run/media/system/a.img", 3]);
    expect(await bed.sh(`mounts ${where}`)).toBe(". R rw\n./boot E rw\n./home H ro");
    expect(await bed.json("stc-mount --user --json=short a.img")).toMatchObject({ where, changed: false });
    await bed.sh(`
      stc-umount --user a.img
      clean
      test -z "$(loops_of a.img)"
    `);
  });

  test("mounts each file system of a card under its label", async () => {
    const output = await bed.sh(`
      ${CARD}
      stc-mount --user -q a.img m
      mounts $PWD/m
    `);
    expect(output).toBe("./BOOT BOOT rw\n./rootfs rootfs rw");
    await bed.sh(`
      stc-umount --user m
      rmdir m
      stc-mount --user a.img
      mounted $MEDIA/a.img/BOOT
      stc-umount --user a.img
      ${GONE}
    `);
  });

  test("mounts the one file system, or the one that is picked, also of a whole device", async () => {
    await bed.sh(`
      ${CARD}
      stc-mount --user --partition=rootfs a.img
      stc-mount --user --partition=1 a.img m
    `);
    const output = await bed.sh(`
      mounts $MEDIA
      mounts $PWD/m
    `);
    expect(output).toBe("./rootfs rootfs rw\n. BOOT rw");
    expect(await bed.refused("stc-mount --user --partition=3 a.img")).toMatch(/no partition 3\n +1 +8M +ext4 +BOOT/);
    await bed.sh(`
      stc-umount --user a.img
      ${GONE}
      disk b.img gpt linux-generic swap
      fill b.img 1 only
      device=$(loop b.img -P)
      stc-mount --user $device
      mounted $MEDIA/only
      stc-umount --user $device
      clean
    `);
  });

  test("leaves a partition that is marked read-only unchanged, though its journal is dirty", async () => {
    await bed.sh(`
      disk a.img gpt linux-generic,attrs=GUID:60
      fill a.img 1 L
      debugfs -w -R 'feature needs_recovery' 'a.img?offset=1048576'
      sha1sum a.img >sum
      stc-mount --user a.img
      not touch $MEDIA/L/f
      stc-umount --user a.img
      sha1sum -c sum
    `);
  });

  test("undoes the tree if a partition fails, and refuses an image that is cut short", async () => {
    await bed.sh(`
      os r
      disk a.img gpt root-ARCH home
      fill a.img 1 R r
    `);
    expect(await bed.refused("stc-mount --user a.img m")).toContain("empty or unformatted");
    await bed.sh(`
      ${GONE}
      ${CARD}
      truncate -s 12M a.img
    `);
    expect(await bed.refused("stc-mount --user a.img")).toContain("cut short");
  });

  test("keeps a nested mount point inside the image", async () => {
    await bed.sh(`
      mkdir host
      os r
      rmdir r/home
      ln -s ../../../../run/work/host r/home
      disk a.img gpt root-ARCH home
      fill a.img 1 R r
      fill a.img 2 H
    `);
    const output = await bed.sh(`
      stc-mount --user -q a.img m
      not mounted $PWD/host
      mounts $PWD/m
    `);
    expect(output).toBe(". R rw\n./run/work/host H rw");
  });
});
