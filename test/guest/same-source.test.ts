import { expect, test } from "vitest";
import { guest } from "./guest.ts";

test("a subvolume that mount(8) has mounted is known by each of its names", async () => {
  await guest.sh(`
    truncate -s 128M pool.img
    mkfs.btrfs -q pool.img
    mount -m pool.img /mnt/x
    btrfs -q subvolume create /mnt/x/home
    btrfs -q subvolume create /mnt/x/srv
    umount /mnt/x
    mount -o subvol=home,compress=zstd pool.img /mnt/x
  `);

  for (const options of ["subvol=home,compress=zstd", "subvol=/home/", "subvolid=256"])
    expect(await guest.json(`stc-mount --json=short -o ${options} pool.img /mnt/x`)).toMatchObject({ changed: false });
  expect(await guest.refused("stc-mount -o subvol=srv pool.img /mnt/x")).toContain("subvol=/home");
});

test.each([
  ["an idle image by a hard link", "image disk.img", "--automount=yes", "ln disk.img other/name.img"],
  ["an idle LUKS image by a hard link", "secret_vault disk.img", "-A --key-file=key", "ln disk.img other/name.img"],
  ["an idle image through a bound directory", "image disk.img", "-A", "mount --bind . other"],
  ["a mounted image whose first name is gone", "image disk.img", "", "ln disk.img other/name.img && rm disk.img"],
])("unmounts %s", async (_name, make, flags, rename) => {
  await guest.sh(`
    ${make}
    mkdir other
    stc-mount ${flags} disk.img /mnt/x
    ${rename}

    stc-umount other/*.img

    not findmnt --nocanonicalize /mnt/x
    if mounted "$PWD/other"; then umount other; fi
    await closed
  `);
});

test("a compressed image keeps its layers under another name", async () => {
  await guest.sh(`
    image disk.img
    gzip disk.img
    ln disk.img.gz link.gz
    stc-mount --read-only disk.img.gz /mnt/x
  `);

  expect(await guest.json("stc-mount --json=short --read-only link.gz /mnt/x")).toMatchObject({ changed: false });
  await guest.sh(`
    stc-umount link.gz
    not mounted /mnt/x
  `);
});
