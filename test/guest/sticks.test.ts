import { expect, test } from "vitest";
import { guest } from "./guest.ts";

// What holds for any removable disk. See usb-sticks.test.ts for what needs USB.

const MEDIA = "/run/media/system";
const ext4Stick = (label) => guest.sh(`formatted_disk mkfs.ext4 -q -L ${label}`);
const listed = async (node) => (await guest.json("stc-mount --list --json=short")).find((row) => row.node === node);

/** Two FAT sticks labelled DATA, whose UUIDs begin with AAAA and BBBB. */
const namesakes = async () => ({
  AAAA: await guest.sh("formatted_disk mkfs.vfat -I -n DATA -i aaaa0001"),
  BBBB: await guest.sh("formatted_disk mkfs.vfat -I -n DATA -i bbbb0002"),
});

test("a stick is listed, armed, written, goes idle clean, and is removed", async () => {
  const stick = await ext4Stick("PHOTOS");
  expect(await listed(stick)).toMatchObject({
    label: "PHOTOS",
    removable: true,
    state: "unmounted",
    size: 64 * 2 ** 20,
  });

  expect(await guest.sh(`stc-mount ${stick}`)).toContain(`Armed ${stick} at ${MEDIA}/PHOTOS`);
  await guest.sh(`
    idle $MEDIA/PHOTOS
    echo kept >$MEDIA/PHOTOS/file
    await idle $MEDIA/PHOTOS
  `);

  expect(await listed(stick)).toMatchObject({ state: "idle", mountpoints: [`${MEDIA}/PHOTOS`] });
  await guest.sh(`dd if=${stick} of=stick.copy bs=1M iflag=direct conv=sparse`);
  expect(await guest.sh("dumpe2fs -h stick.copy")).not.toContain("needs_recovery");
  expect(await guest.sh("debugfs -R 'cat file' stick.copy")).toBe("kept");

  await guest.sh(`
    stc-umount LABEL=PHOTOS
    not armed $MEDIA/PHOTOS
    clean
  `);
});

test("a pulled stick takes its units along", async () => {
  await guest.sh(`
    stick=$(formatted_disk mkfs.vfat -I -n PULLED)
    stc-mount $stick
    armed $MEDIA/PULLED

    pull_disk $stick

    expect_clean
    not armed $MEDIA/PULLED
  `);
});

test("any name finds an idle stick, without mounting it", async () => {
  const uuid = "11111111-2222-3333-4444-555555555555";
  const stick = await guest.sh(`formatted_disk mkfs.ext4 -q -L IDLE -U ${uuid}`);

  for (const name of [stick, "/dev/disk/by-label/IDLE", `UUID=${uuid}`, "$MEDIA/IDLE/"]) {
    await guest.sh(`
      stc-mount ${stick}
      stc-umount ${name}
      not armed $MEDIA/IDLE
      clean
    `);
  }

  expect(await guest.sh(`dumpe2fs -h ${stick}`)).toMatch(/Mount count: +0/);
});

test("a shell in an automounted directory keeps it mounted and armed", async () => {
  await guest.sh(`
    stc-mount ${await ext4Stick("BUSY")}
    cd $MEDIA/BUSY
    # With a second command, bash stays and does not become sleep.
    hold setpriv --reuid=alice bash -c 'sleep 300; :'
    echo "kill $HOLDER \\$(pgrep -P $HOLDER)" >>/work/undo
    await pgrep -P $HOLDER
  `);

  expect(await guest.refused("stc-umount LABEL=BUSY")).toMatch(/in use\n +\d+ +bash +alice +working directory/);
  await guest.sh(`
    mounted $MEDIA/BUSY
    armed $MEDIA/BUSY
  `);
  expect(await guest.refused("stc-umount --eject LABEL=BUSY")).toContain("in use");

  const lazy = await guest.run("stc-umount --lazy LABEL=BUSY");
  expect(lazy).toMatchObject({ status: 0, stderr: expect.stringContaining("not yet safe to remove") });
  await guest.sh(`
    not armed $MEDIA/BUSY
    not mounted $MEDIA/BUSY
  `);
  expect(await guest.run("stc-umount --eject LABEL=BUSY")).toMatchObject({ status: 1, stdout: "" });
});

test("--eject refuses a fixed disk", async () => {
  expect(await guest.refused("stc-umount --eject $ROOT_DISK")).toContain("not a removable disk");
});

test.each([
  ["AAAA", "BBBB"],
  ["BBBB", "AAAA"],
])("of two sticks with one label, the first (%s) gets that, and the second its UUID too", async (first, second) => {
  const sticks = await namesakes();

  await guest.sh(`
    stc-mount ${sticks[first]}
    stc-mount ${sticks[second]}
  `);

  expect(await guest.sh("ls $MEDIA")).toBe(`DATA\nDATA-${second}`);
  expect(await guest.sh("show $MEDIA/DATA What")).toBe(sticks[first]);
  expect(await guest.sh(`show $MEDIA/DATA-${second} What`)).toBe(sticks[second]);
});

test("two sticks with one label, mounted at the same moment, get two names", async () => {
  const sticks = await namesakes();

  await guest.sh(`
    stc-mount ${sticks.AAAA} &
    stc-mount ${sticks.BBBB}
    wait $!
  `);

  const second = (await guest.sh("show $MEDIA/DATA What")) === sticks.AAAA ? "BBBB" : "AAAA";
  expect(await guest.sh("ls $MEDIA")).toBe(`DATA\nDATA-${second}`);
  expect(await guest.sh(`show $MEDIA/DATA-${second} What`)).toBe(sticks[second]);
  expect(await guest.refused("stc-umount LABEL=DATA")).toContain("2 mounted devices have this LABEL");
  await guest.sh(`
    stc-umount ${sticks.AAAA} ${sticks.BBBB}
    clean
  `);
});

test("defaults for a stick, and flags that beat them", async () => {
  const stick = await guest.sh("formatted_disk mkfs.vfat -I");
  // A stick with no label is named after its model.
  const where = "$MEDIA/scsi_debug";

  const defaults = await guest.sh(`
    stc-mount -q ${stick}
    cd ${where}
    touch Données-写真
    ls
    options $PWD
    show $PWD TimeoutIdleUSec automount
  `);
  expect(defaults).toMatch(/^Données-写真\nrw,nosuid,nodev.*\n1s$/);

  const chosen = await guest.sh(`
    stc-umount -q ${stick}
    stc-mount -q --timeout-idle-sec=30 -o suid ${stick}
    cd ${where}
    options $PWD
    show $PWD TimeoutIdleUSec automount
  `);
  expect(chosen).toMatch(/^rw,nodev.*\n30s$/);

  await guest.sh(`
    stc-umount ${stick}
    stc-mount --automount=no ${stick}
    mounted ${where}
    not armed ${where}
  `);
});

test("an automount may be armed before its disk exists", async () => {
  await guest.sh(`
    stc-mount -A LABEL=later /mnt/x
    idle /mnt/x
  `);

  await ext4Stick("later");

  expect(await guest.sh("ls /mnt/x")).toBe("lost+found");
  await guest.sh(`
    stc-umount LABEL=later
    clean
  `);
});

test("the command line of the first release's udev rule works", async () => {
  await guest.sh(`
    disconnect_disk ${await ext4Stick("OLD")} old
    cat >/etc/udev/rules.d/99-old.rules <<'END'
    ACTION=="add", SUBSYSTEM=="block", ENV{ID_FS_USAGE}=="filesystem", \\
      RUN+="/usr/bin/env PATH=/usr/local/bin:/usr/bin \\
      stc-mount --no-block --automount=yes --bind-device --timeout-idle-sec=1s --collect $devnode"
    END
    udevadm control --reload

    reconnect_disk old

    await armed $MEDIA/OLD
  `);
  expect(await guest.sh("ls $MEDIA/OLD")).toBe("lost+found");
});

test("--list has systemd-mount's rows and keys, needs no root, and fits a narrow terminal", async () => {
  const stick = await ext4Stick("LISTED");
  const cells = (table) =>
    table
      .split("\n")
      .find((line) => line.startsWith(`${stick} `))
      .split(/ +/);

  const ours = await guest.sh("setpriv --reuid=alice env DBUS_SYSTEM_BUS_ADDRESS=unix:path=/gone stc-mount --list");
  const theirs = await guest.sh("systemd-mount --list --full --no-legend");
  expect(cells(ours)).toEqual(expect.arrayContaining(cells(theirs).filter((cell) => cell !== "n/a")));
  expect(ours).toMatch(/^NODE +DISKSEQ +PATH +MODEL +WWN +FSTYPE +LABEL +UUID +SIZE/);

  const narrow = await guest.sh("NO_COLOR=1 terminal 'stty cols 60 rows 50; stc-mount --list' | tr -d '\\r'");
  expect(narrow).toMatch(/LISTED/);
  expect(Math.max(...narrow.split("\n").map((line) => line.length))).toBeLessThanOrEqual(60);
});
