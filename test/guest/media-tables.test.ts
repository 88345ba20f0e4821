import { expect, test } from "vitest";
import { guest } from "./guest.ts";
import { useDebianPackage } from "./media.ts";

useDebianPackage();

const repartitioned = (format: string, scheme: string) => `
  truncate -s 64M stick.img
  ${format} stick.img >&2
  partition_over ${scheme} stick.img
  blkid --probe stick.img | grep 'LABEL="OLD"' >&2
`;

const STALE = [
  ["mkfs.vfat -n OLD", "gpt"],
  ["mkfs.vfat -n OLD", "dos"],
  ["mkfs.ntfs -qFf -L OLD", "dos"],
  ["mkfs.ext4 -q -L OLD", "dos"],
  ["mkfs.btrfs -q --mixed -L OLD", "gpt"],
];

test.each(STALE)("after %s, a %s table wins on a stick", async (format, scheme) => {
  await guest.sh(repartitioned(format, scheme));
  const stick = await guest.sh("plug_disk stick.img");
  await guest.sh("join_media_group");

  expect(await guest.sh(`stc-mount --hotplug ${stick} 2>&1`)).toContain("its partitions hold the files");
  for (const list of ["stc-mount --list --json=short", "as_alice stc-mount --list --json=short"]) {
    const nodes = (await guest.json(list)).map(({ node }) => node);
    expect(nodes).toContain(`${stick}2`);
    expect(nodes).not.toContain(stick);
  }
  await guest.sh(`
    as_alice stc-mount ${stick}
    test "$(ls $MEDIA)" = NEW
    stc-umount ${stick}

    stc-mount --hotplug ${stick}2
    test -e $MEDIA/NEW/new
    stc-umount ${stick}

    stc-mount ${stick} /mnt/stick
    test -e /mnt/stick/new
    stc-umount ${stick}

    cmp --bytes=8M stick.img ${stick}
  `);
});

test.each(STALE)("after %s, a %s table wins in an image", async (format, scheme) => {
  await guest.sh(repartitioned(format, scheme));

  await guest.sh(`
    cp stick.img before.img
    stc-mount stick.img /mnt/image
    test -e /mnt/image/new
    stc-umount stick.img
    cmp --bytes=8M before.img stick.img
  `);
});

test("logical partitions are found behind the boot code of FAT", async () => {
  await guest.sh(`
    truncate -s 64M stick.img
    mkfs.vfat -n OLD stick.img
    printf '%s\\n' start=8M,type=5 start=10M,size=8M start=24M,size=8M | sfdisk -q --wipe never stick.img
    mkfs.ext4 -qF -L SIXTH -E offset=$((24 << 20)),nodiscard stick.img 8M
  `);

  await guest.sh("stc-mount --partition=6 stick.img /mnt/image");

  expect(await guest.sh("mounts /mnt/image")).toBe(". SIXTH rw");
});

test("a stale label is refused, though udev has a link for it", async () => {
  await guest.sh(repartitioned("mkfs.vfat -n OLD", "gpt"));
  await guest.sh(`
    plug_disk stick.img
    test -L /dev/disk/by-label/OLD
  `);

  expect(await guest.refused("stc-mount LABEL=OLD /mnt/stick")).toContain("before its partitions");
});

test.each(["gpt", "dos"])("an armed stick that gets a %s table loses its automount", async (scheme) => {
  const stick = await guest.sh("formatted_disk mkfs.vfat -I --mbr=n -n OLD");
  await guest.sh(`
    automount_plugged_disks
    udevadm trigger --settle --action=add ${stick}
    await armed $MEDIA/OLD
  `);

  await guest.sh(
    `echo start=8M,size=8M | udevadm lock --device=${stick} sfdisk -q --wipe never --label ${scheme} ${stick}`,
  );

  await guest.sh("await not armed $MEDIA/OLD");
});

test.each([
  "mkfs.vfat --mbr=y -n WHOLE",
  "mkfs.ntfs -qFf -L WHOLE",
  "mkudffs --media-type=hd --bootarea=mbr --label=WHOLE",
])("the boot sector of %s is no partition table", async (format) => {
  await guest.sh(`
    truncate -s 64M stick.img
    ${format} stick.img
  `);
  const stick = await guest.sh("plug_disk stick.img");

  for (const source of [stick, "stick.img"]) {
    const planned = await guest.json(`stc-mount --dry-run --json=short ${source}`);
    expect(planned).toMatchObject({ what: expect.stringMatching(`${source}$`), where: "/run/media/system/WHOLE" });
  }
});
