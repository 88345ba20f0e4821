import { expect, test } from "vitest";
import { addToFstab, guest, LONG, stick } from "./guest.ts";
import { partitions, RULE_ON, useDebianPackage } from "./media.ts";

useDebianPackage();

const USERS = `alice() { runuser -u alice -- "$@"; }; bob() { runuser -u bob -- "$@"; }`;
const JOIN = `useradd bob; echo 'userdel bob; gpasswd -d alice stc-media' >>/work/undo; gpasswd -M alice,bob stc-media`;
const HELPER = "pkexec /usr/libexec/stc-media-helper";
const as = (script) => guest.sh(`${USERS}; ${script}`);
const refused = (script) => guest.refused(`${USERS}; ${script}`);

test("an fstab line mounts and unmounts for whoever mount(8) allows", async () => {
  const disk = await stick("a", partitions("dos", "USER", "GROUP"));
  await as(
    `${JOIN}; mkdir /mnt/{u,g}; ${addToFstab("LABEL=USER /mnt/u vfat user,noauto", `${disk}2 /mnt/g vfat group,noauto`)}`,
  );
  expect(await as("alice stc-mount /mnt/u; alice touch /mnt/u/f; alice stc-mount LABEL=USER")).toMatch(
    /^Mounted .*\n.*already mounted/,
  );
  expect(await refused("bob stc-umount /mnt/u")).toContain("permission denied");
  expect(await refused("cd /mnt/u; alice stc-umount /mnt/u")).toContain("in use");
  await as(`alice stc-umount ${disk}1; not mounted /mnt/u`);
  expect(await refused("alice stc-mount /mnt/g")).toContain("permission denied");
  await as(`chgrp alice ${disk}2; alice stc-mount /mnt/g; mounted /mnt/g; alice stc-umount /mnt/g; not mounted /mnt/g`);
});

test("installing grants nothing, and a lack of permission is called that", async () => {
  const device = await stick("a", "mkfs.vfat -n STICK");
  expect(await as(`getent group stc-media; alice ${HELPER} mount ${device} || echo $?`)).toMatch(/:\n127$/);
  for (const command of ["stc-mount", "stc-mount --user", "stc-umount --eject"]) {
    expect(await refused(`alice ${command} ${device}`)).toMatch(/^(?![\s\S]*damaged).*permission denied/);
  }
});

test("a member mounts, owns, unmounts and ejects a stick, and nobody else's", async () => {
  const device = await stick("a", "mkfs.vfat -n STICK");
  expect(
    await as(`${JOIN} >/dev/null; echo -e '[Media all]\\nMediaOptions=suid,dev' >/etc/stc.conf; alice stc-mount -q LABEL=STICK
      cd $MEDIA/STICK; alice touch f; options $PWD`),
  ).toMatch(/^rw,nosuid,nodev.*uid=1000/);
  for (const command of ["stc-mount", "stc-umount --eject"])
    expect(await refused(`bob ${command} ${device}`)).toContain("another user");
  await as(`alice stc-umount $MEDIA/STICK; clean; stc-mount ${device}`);
  expect(await refused(`alice stc-umount ${device}`)).toContain("another user");
  expect(
    await as(`stc-umount ${device}; ${RULE_ON}; udevadm trigger -w -c add ${device}; await armed $MEDIA/STICK; not bob touch $MEDIA/STICK/g
      bob stc-mount ${device}; bob touch $MEDIA/STICK/g; bob stc-umount --eject ${device}; expect_clean`),
  ).toContain("is safe to remove");
});

test("the helper refuses all but a verb and a medium that the rule would take", LONG, async () => {
  const disk = await stick("a", partitions("gpt", "LISTED", "ESP,type=uefi", "IGNORED", "THEIRS", "TYPO", "DATA"));
  await as(`${JOIN}; ${addToFstab("LABEL=LISTED /mnt/a vfat ro,noauto")}; image a.img; loop a.img >loop; ln -s ${disk}6 /dev/shm/link; echo 'rm /dev/shm/link' >>undo
    printf '[Media a]\\nMediaLabel=%s\\nMedia%s\\n' IGNORED Ignore=yes THEIRS Owner=bob TYPO Options=ro\\ x >/etc/stc.conf`);
  for (const [words, cause] of [
    [`mount ${disk}1`, "/etc/fstab:3 names it"],
    [`mount ${disk}2`, "EFI system partition"],
    [`mount ${disk}3`, "MediaIgnore="],
    [`mount ${disk}4`, "gives it to the user bob"],
    [`mount ${disk}5`, "/etc/stc.conf:9"],
    [`eject ${disk}6`, `its disk also has ${disk}1`],
    ["unmount /dev/vda", "the system runs from"],
    ["mount $(cat loop)", "not on a USB disk"],
    ["mount /work/a.img", "not the kernel's name"],
    ["mount /dev/shm/link", "not the kernel's name"],
    [`mount ${disk}6 /etc`, "and nothing else"],
    [`--options=suid ${disk}6`, "and nothing else"],
  ]) {
    expect(await as(`not alice ${HELPER} ${words}`)).toContain(cause);
  }
  expect(await refused(`alice stc-mount -o suid ${disk}6`)).toContain("permission denied");
  await as(`clean; alice env PKEXEC_UID=0 NODE_OPTIONS=--bad ${HELPER} mount ${disk}6; alice touch $MEDIA/DATA/f`);
});
