import { expect, test } from "vitest";
import { guest } from "./guest.ts";
import { useDebianPackage } from "./media.ts";

useDebianPackage();

/** Reads the card as the rule arms it and as a member mounts it, and checks that it keeps every byte. */
async function expectUntouched(card: string) {
  const before = await guest.sh(`checksum ${card}`);

  await guest.sh(`
    join_media_group
    automount_plugged_disks
    udevadm trigger --settle --action=add ${card}
    await armed $MEDIA/CARD
    test -e $MEDIA/CARD/old
    await idle $MEDIA/CARD
    test -e $MEDIA/CARD/old
    not touch $MEDIA/CARD/new
    as_alice stc-umount $MEDIA/CARD

    as_alice stc-mount ${card}
    test -e $MEDIA/CARD/old
    as_alice stc-umount $MEDIA/CARD
    await no_loop_devices
    closed
  `);

  expect(await guest.sh(`checksum ${card}`)).toBe(before);
}

test("a FAT card that is marked as in use is not repaired", async () => {
  const card = await guest.sh("formatted_disk mkfs.vfat -I --mbr=n -F 16 -n CARD");
  await guest.sh(`
    media_policy MediaOptions=ro
    mount --mkdir ${card} card
    touch card/old
    # A copy of a mounted FAT has the mark.
    sync card/old card
    dd if=${card} of=dirty.bin bs=1M status=none
    umount card
    dd if=dirty.bin of=${card} bs=1M conv=fsync status=none
    settle
    not fsck.vfat -n ${card}
  `);

  await expectUntouched(card);
});

test.each(["mkfs.ext4 -qF", "mkfs.xfs -q --unsupported"])("after %s, the journal is not replayed", async (format) => {
  const card = await guest.sh(`formatted_disk ${format} -L CARD`);
  await guest.sh(`
    media_policy MediaOptions=ro
    leave_dirty ${card}
  `);

  await expectUntouched(card);
});

test("the log of btrfs is not replayed", async () => {
  await guest.sh(`
    media_policy MediaOptions=ro
    truncate -s 64M card.img
    mkfs.btrfs -q --mixed -L CARD card.img
    mount --mkdir -o commit=300 card.img card
    touch card/old
    sync --file-system card
    echo late >card/late
    sync card/late
    cp card.img dirty.bin
    umount card
    btrfs inspect-internal dump-super dirty.bin | grep -P '^log_root\\t+[1-9]'
  `);

  await expectUntouched(await guest.sh("plug_disk dirty.bin"));
});

test("a journal under LUKS is not replayed", async () => {
  const card = await guest.sh("plug_disk");
  await guest.sh(`
    printf secret >key
    luks ${card} CARD
    cryptsetup open -d key ${card} card
    leave_dirty /dev/mapper/card
    settle
    cryptsetup close card
    media_policy MediaOptions=ro MediaKeyFile=$PWD/key MediaIdleTimeout=1s
  `);

  await expectUntouched(card);
});

test("a read-only card can be ejected or pulled while it is mounted", async () => {
  const ejected = await guest.sh("formatted_disk mkfs.ext4 -qF -L EJECTED");
  const pulled = await guest.sh("formatted_disk mkfs.ext4 -qF -L PULLED");
  await guest.sh(`
    join_media_group
    media_policy MediaOptions=ro MediaIdleTimeout=1h
    as_alice stc-mount ${ejected}
    stc-mount --hotplug ${pulled}
    ls $MEDIA/EJECTED/ $MEDIA/PULLED/
  `);

  expect(await guest.sh(`stc-mount --hotplug --json=short ${pulled}`)).toContain('"changed":false');
  expect(await guest.sh("as_alice stc-umount --eject $MEDIA/EJECTED")).toContain("safe to remove");
  await guest.sh(`
    pull_disk ${pulled}
    expect_clean
    await no_loop_devices
  `);
});
