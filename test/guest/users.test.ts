import { expect, test } from "vitest";
import { addToFstab, guest } from "./guest.ts";
import { useDebianPackage } from "./media.ts";

useDebianPackage({ onDebiansNode: true });

const HELPER = "pkexec /usr/libexec/stc-media-helper";

test("an fstab line mounts and unmounts for whoever mount(8) allows", async () => {
  const disk = await guest.sh("fat_partitions dos USER GROUP");
  await guest.sh(`
    join_media_group
    mkdir /mnt/{user,group}
  `);
  await guest.sh(addToFstab("LABEL=USER /mnt/user vfat user,noauto", `${disk}2 /mnt/group vfat group,noauto`));

  expect(await guest.sh("as_alice stc-mount /mnt/user")).toMatch(/^Mounted /);
  await guest.sh("as_alice touch /mnt/user/file");
  expect(await guest.sh("as_alice stc-mount LABEL=USER")).toContain("already mounted");
  expect(await guest.refused("as_bob stc-umount /mnt/user")).toContain("permission denied");
  expect(await guest.refused("as_alice env --chdir=/mnt/user stc-umount /mnt/user")).toContain("in use");
  await guest.sh(`
    as_alice stc-umount ${disk}1
    not mounted /mnt/user
  `);

  expect(await guest.refused("as_alice stc-mount /mnt/group")).toContain("permission denied");
  await guest.sh(`
    chgrp alice ${disk}2
    as_alice stc-mount /mnt/group
    mounted /mnt/group
    as_alice stc-umount /mnt/group
    not mounted /mnt/group
  `);
});

test("installing grants nothing, and a lack of permission is called that", async () => {
  const stick = await guest.sh("formatted_disk mkfs.vfat -I -n STICK");

  expect(await guest.sh("getent group stc-media")).toMatch(/:$/);
  // This is pkexec's status for a user who is not authorized.
  expect(await guest.run(`as_alice ${HELPER} mount ${stick}`)).toMatchObject({ status: 127, stdout: "" });
  for (const command of ["stc-mount", "stc-mount --user", "stc-umount --eject"]) {
    const error = await guest.refused(`as_alice ${command} ${stick}`);
    expect(error, command).toMatch(/^.*permission denied/);
    expect(error, command).not.toContain("damaged");
  }
});

test("a member mounts, owns, unmounts and ejects a stick, and nobody else's", async () => {
  const stick = await guest.sh("formatted_disk mkfs.vfat -I -n STICK");
  await guest.sh(`
    join_media_group
    printf '[Media all]\\nMediaOptions=suid,dev\\n' >/etc/stc.conf
  `);

  const options = await guest.sh(`
    as_alice stc-mount -q LABEL=STICK
    cd $MEDIA/STICK
    as_alice touch file
    options $PWD
  `);
  expect(options).toMatch(/^rw,nosuid,nodev.*uid=1000/);
  expect(await guest.refused(`as_bob stc-mount ${stick}`)).toContain("another user");
  expect(await guest.refused(`as_bob stc-umount --eject ${stick}`)).toContain("another user");
  await guest.sh(`
    as_alice stc-umount $MEDIA/STICK
    clean
  `);

  await guest.sh(`stc-mount ${stick}`);
  expect(await guest.refused(`as_alice stc-umount ${stick}`)).toContain("another user");
  await guest.sh(`stc-umount ${stick}`);

  await guest.sh(`
    # What the udev rule arms with this command belongs to no user, and any member may take it.
    stc-mount --hotplug ${stick}
    armed $MEDIA/STICK
    not as_bob touch $MEDIA/STICK/new
    as_bob stc-mount ${stick}
    as_bob touch $MEDIA/STICK/new
  `);
  expect(await guest.sh(`as_bob stc-umount --eject ${stick}`)).toContain("is safe to remove");
  await guest.sh("expect_clean");
});

test("the helper refuses all but a verb and a medium that the rule would take", async () => {
  const disk = await guest.sh("fat_partitions gpt LISTED ESP,type=uefi IGNORED THEIRS TYPO DATA");
  await guest.sh(addToFstab("LABEL=LISTED /mnt/listed vfat ro,noauto"));
  const fstabLine = await guest.sh("sed -n /LISTED/= /etc/fstab");
  await guest.sh(`
    join_media_group
    image fixed.img
    loop fixed.img
    echo 'rm /dev/shm/link' >>undo
    ln -s ${disk}6 /dev/shm/link
    cat >/etc/stc.conf <<END
    [Media a]
    MediaLabel=IGNORED
    MediaIgnore=yes
    [Media a]
    MediaLabel=THEIRS
    MediaOwner=bob
    [Media a]
    MediaLabel=TYPO
    MediaOptions=ro x
    END
  `);

  for (const [words, cause] of [
    [`mount ${disk}1`, `/etc/fstab:${fstabLine} names it`],
    [`mount ${disk}2`, "EFI system partition"],
    [`mount ${disk}3`, "MediaIgnore="],
    [`mount ${disk}4`, "gives it to the user bob"],
    [`mount ${disk}5`, "/etc/stc.conf:9"],
    [`eject ${disk}6`, `its disk also has ${disk}1`],
    ["unmount $ROOT_DISK", "the system runs from"],
    ["mount $(device_of fixed.img)", "not on a USB disk"],
    ["mount /work/fixed.img", "not the kernel's name"],
    ["mount /dev/shm/link", "not the kernel's name"],
    [`mount ${disk}6 /etc`, "and nothing else"],
    [`--options=suid ${disk}6`, "and nothing else"],
  ]) {
    expect(await guest.sh(`not as_alice ${HELPER} ${words}`), words).toContain(cause);
  }
  expect(await guest.refused(`as_alice stc-mount -o suid ${disk}6`)).toContain("permission denied");
  await guest.sh("clean");

  await guest.sh(`
    as_alice env PKEXEC_UID=0 NODE_OPTIONS=--bad ${HELPER} mount ${disk}6
    as_alice touch $MEDIA/DATA/file
  `);
});
