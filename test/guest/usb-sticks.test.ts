import { expect, test } from "vitest";
import { guest, needs, onStick, plug, stick, unplug } from "./guest.ts";

const ext4 = (label) => `mkfs.ext4 -q -L ${label}`;

/** A format for `stick`: two partitions of ext4, named in the table. Only the first has a label. */
const TWO_PARTITIONS = `
  two_partitions() {
    printf '%s\\n' 'start=2048,size=20M,name=one' 'start=43008,size=20M,name="Second part"' | sfdisk -q -X gpt "$1"
    mkfs.ext4 -qF -L FIRST -E offset=1048576 "$1" 20M
    mkfs.ext4 -qF -E offset=22020096 "$1" 20M
  }
  two_partitions`;

test("--eject unmounts every partition, powers the disk off, and only then calls it safe", needs("usb"), async () => {
  const disk = await stick("parts", TWO_PARTITIONS);
  const reader = await guest.sh(`
    stc-mount -q --automount=no ${disk}1
    stc-mount -q ${disk}2
    echo kept >$MEDIA/FIRST/file
    idle $MEDIA/Second_part
    hold sleep 300 3<${disk}
    echo $HOLDER
  `);

  const whileOpen = await guest.run(`stc-umount --eject ${disk}1`);
  await guest.sh(`kill ${reader}`);
  expect(whileOpen).toMatchObject({ status: 1, stderr: expect.stringMatching(/sleep +root +open device/) });
  expect(whileOpen.stdout).not.toContain("safe");

  await guest.sh(`stc-mount ${disk}2`);
  const ejected = await guest.sh("stc-umount --eject PARTLABEL=one");
  expect(ejected).toMatch(new RegExp(`Second_part.*\n${disk} is safe to remove$`));
  await guest.sh(`
    test ! -e ${disk}
    clean
  `);
  expect(await onStick("parts", `debugfs -R 'cat file' "$1?offset=1048576"`)).toBe("kept");
});

test("a USB hard disk is mounted at once, but without suid and dev", needs("usb"), async () => {
  const disk = await stick("hdd", ext4("HDD"), { removable: false });

  await guest.sh(`stc-mount ${disk}`);

  await guest.sh("not armed $MEDIA/HDD");
  expect(await guest.sh("options $MEDIA/HDD")).toMatch(/^rw,nosuid,nodev/);
});

test("a write-protected stick is mounted read-only", needs("usb"), async () => {
  const disk = await stick("locked", ext4("LOCKED"), { readOnly: true });

  const options = await guest.sh(`
    stc-mount -q ${disk}
    cd $MEDIA/LOCKED
    options $PWD
  `);

  expect(options).toMatch(/^ro,/);
});

test("the shipped udev rule automounts a stick, and udev's properties hold", needs("usb"), async () => {
  await guest.sh(`
    cp /usr/local/lib/node_modules/stc/data/99-stc-automount.rules /etc/udev/rules.d
    cat >/etc/udev/rules.d/98-test.rules <<END
    ENV{ID_FS_LABEL}=="RULED", ENV{SYSTEMD_MOUNT_WHERE}="/mnt/ruled", ENV{SYSTEMD_MOUNT_OPTIONS}="noexec"
    END
    udevadm control --reload
  `);

  await stick("auto", ext4("AUTO"));
  await stick("ruled", ext4("RULED"));

  await guest.sh("await armed $MEDIA/AUTO");
  expect(await guest.sh("ls $MEDIA/AUTO")).toBe("lost+found");
  const options = await guest.sh(`
    await armed /mnt/ruled
    cd /mnt/ruled
    options $PWD
  `);
  expect(options).toContain("noexec");

  await Promise.all([unplug("auto"), unplug("ruled")]);
  await guest.sh("expect_clean");
  await plug("auto");
  await guest.sh("await armed $MEDIA/AUTO");
});
