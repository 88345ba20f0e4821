import { expect, test } from "vitest";
import { guest } from "./guest.ts";
import { useDebianPackage } from "./media.ts";

// What a member of stc-media may ask for beyond a device's name.

useDebianPackage();

/** `format` is a command that is given the unlocked device. */
async function encryptedStick(format: string) {
  const stick = await guest.sh("plug_disk");
  await guest.sh(`
    join_media_group
    printf secret >key
    luks ${stick} -
    cryptsetup open -d key ${stick} made
    ${format} /dev/mapper/made >&2
    settle
    deactivate
    cryptsetup close made
    udevadm trigger --settle ${stick}
  `);
  return stick;
}

test("a member pipes or types a passphrase, and only that member can read the stick", async () => {
  const stick = await encryptedStick("mkfs.vfat -n SECRET");

  expect(await guest.refused(`as_alice stc-mount ${stick}`)).toContain("give --key-file");
  expect(await guest.refused(`echo wrong | as_alice stc-mount --key-file=- ${stick}`)).toContain("is wrong");
  expect(await guest.refused(`as_alice stc-mount --key-file=/etc/shadow ${stick}`)).toContain("permission denied");
  await guest.sh(`
    closed
    echo secret | as_alice stc-mount --key-file=- ${stick}
    as_alice touch $MEDIA/SECRET/mine
    not as_bob ls $MEDIA/SECRET/mine
    not as_bob stc-umount ${stick}
    as_alice stc-umount ${stick}
    closed

    answer_prompts Passphrase 'runuser -u alice -- stc-mount ${stick}' wrong secret
    as_alice ls $MEDIA/SECRET/mine
    as_alice stc-umount --eject ${stick}
    closed
  `);
});

test("a member's key starts no volume group", async () => {
  const stick = await encryptedStick("vgcreate -q theirs");

  const refusal = await guest.refused(`as_alice stc-mount --key-file=- ${stick} <key`);

  expect(refusal).toContain("it holds LVM2_member, which is no file system for a medium");
  await guest.sh("closed");
});

test("a member names a whole stick, and adds only options that restrict", async () => {
  const disk = await guest.sh("fat_partitions gpt ESP,type=uefi ONE TWO");
  await guest.sh("join_media_group");

  expect(await guest.refused(`as_alice stc-mount --no-ask-password -o suid ${disk}`)).toContain(
    "may not give --options",
  );
  await guest.sh(`
    not env PKEXEC_UID=1000 /usr/libexec/stc-media-helper mount ${disk}2 suid
    as_alice stc-mount -r -o noexec ${disk}
    test "$(ls $MEDIA | xargs)" = 'ONE TWO'
    cd $MEDIA/ONE/.
    options $MEDIA/ONE | grep '^ro,.*noexec'
  `);
  const busy = await guest.refused(`
    cd $MEDIA/ONE/.
    as_alice stc-umount ${disk}2
  `);

  expect(busy).toContain("it is in use");
  expect(busy).not.toContain("--lazy");
  await guest.sh(`
    as_alice stc-umount ${disk}
    closed
  `);
});
