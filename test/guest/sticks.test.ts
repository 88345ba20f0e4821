import { expect, test } from "vitest";
import { guest, LONG, onStick, plug, stick, unplug } from "./guest.ts";

const MEDIA = "/run/media/system";
const ext4 = (label) => `mkfs.ext4 -q -L ${label}`;
const listed = async (node) => (await guest.json("stc-mount --list --json=short")).find((row) => row.node === node);

/** Two partitions of ext4, named in the table; only the first has a label. */
const TWO_PARTITIONS = `two() { printf 'label: gpt\\nstart=2048,size=20M,name=one\\nstart=43008,size=20M,name="Second part"\\n' | sfdisk -q "$1"
  mkfs.ext4 -qF -L FIRST -E offset=1048576 "$1" 20M; mkfs.ext4 -qF -E offset=22020096 "$1" 20M; }; two`;

test("a stick is listed, armed, written, goes idle clean, and is removed; a pulled stick takes its units along", async () => {
  const first = await stick("a", ext4("PHOTOS"));
  expect(await listed(first)).toMatchObject({
    label: "PHOTOS",
    removable: true,
    state: "unmounted",
    size: 64 * 2 ** 20,
  });
  expect(await guest.sh(`stc-mount ${first}; idle $MEDIA/PHOTOS`)).toContain(`Armed ${first} at ${MEDIA}/PHOTOS`);
  await guest.sh("echo kept >$MEDIA/PHOTOS/f; await idle $MEDIA/PHOTOS");
  expect(await listed(first)).toMatchObject({ state: "idle", mountpoints: [`${MEDIA}/PHOTOS`] });
  expect(await onStick("a", `dumpe2fs -h "$1"`)).not.toContain("needs_recovery");
  expect(await onStick("a", `debugfs -R 'cat f' "$1"`)).toBe("kept");
  await guest.sh("stc-umount LABEL=PHOTOS; not armed $MEDIA/PHOTOS; clean");

  await guest.sh(`stc-mount ${await stick("b", "mkfs.vfat -n OTHER")}; armed $MEDIA/OTHER`);
  await unplug("b");
  await guest.sh("expect_clean; not armed $MEDIA/OTHER");
});

test("any name finds an idle stick, without mounting it", LONG, async () => {
  const device = await stick("a", `${ext4("IDLE")} -U 11111111-2222-3333-4444-555555555555`);
  const names = [device, "/dev/disk/by-label/IDLE", "UUID=11111111-2222-3333-4444-555555555555", "$MEDIA/IDLE/"];
  for (const name of names) await guest.sh(`stc-mount ${device}; stc-umount ${name}; not armed $MEDIA/IDLE; clean`);
  expect(await onStick("a", `dumpe2fs -h "$1"`)).toMatch(/Mount count: +0/);
});

test("a shell in an automounted directory keeps it mounted and armed", async () => {
  await guest.sh(`stc-mount ${await stick("a", ext4("BUSY"))}; cd $MEDIA/BUSY
    hold setpriv --reuid=alice bash -c 'sleep 300; :'; echo "kill $HOLDER \\$(pgrep -P $HOLDER)" >/work/undo`);
  expect(await guest.refused("stc-umount LABEL=BUSY")).toMatch(/in use\n +\d+ +bash +alice +working directory/);
  expect(await guest.refused("mounted $MEDIA/BUSY; armed $MEDIA/BUSY; stc-umount --eject LABEL=BUSY")).toContain(
    "in use",
  );
  const lazy = await guest.run("stc-umount --lazy LABEL=BUSY; not armed $MEDIA/BUSY; not mounted $MEDIA/BUSY");
  expect([lazy.status, lazy.stderr]).toEqual([0, expect.stringContaining("not yet safe to remove")]);
  const eject = await guest.run("stc-umount --eject LABEL=BUSY");
  expect([eject.status, eject.stdout]).toEqual([1, ""]);
});

test("--eject unmounts every partition, powers the disk off, and only then calls it safe", async () => {
  const disk = await stick("a", TWO_PARTITIONS);
  await guest.sh(
    `stc-mount --automount=no ${disk}1; stc-mount ${disk}2; echo kept >$MEDIA/FIRST/f; idle $MEDIA/Second_part`,
  );
  const reader = await guest.run(
    `exec 3<${disk}; hold sleep 300; exec 3<&-; stc-umount --eject ${disk}1 || s=$?; kill $HOLDER; exit $s`,
  );
  expect(reader).toMatchObject({ status: 1, stderr: expect.stringMatching(/sleep +root +open device/) });
  expect(reader.stdout).not.toContain("safe");
  expect(await guest.sh(`stc-mount -q ${disk}2; stc-umount --eject PARTLABEL=one; test ! -e ${disk}; clean`)).toMatch(
    new RegExp(`Second_part.*\n${disk} is safe to remove$`),
  );
  expect(await onStick("a", `debugfs -R 'cat f' "$1?offset=1048576"`)).toBe("kept");
  expect(await guest.refused("stc-umount --eject /dev/vda")).toContain("not a removable disk");
});

test("two sticks with one label, mounted at the same moment, get two names", async () => {
  const devices = [
    await stick("a", "mkfs.vfat -n DATA -i aaaa0001"),
    await stick("b", "mkfs.vfat -n DATA -i bbbb0002"),
  ];
  const names = await guest.sh(`stc-mount -q ${devices[0]} & stc-mount -q ${devices[1]}; wait $!; ls $MEDIA`);
  expect(names).toMatch(/^DATA\nDATA-(AAAA|BBBB)$/);
  expect(await guest.refused("stc-umount LABEL=DATA")).toContain("2 mounted devices have this LABEL");
  await guest.sh(`stc-umount ${devices.join(" ")}; clean`);
});

test("defaults for a stick, and flags that beat them", LONG, async () => {
  const device = await stick("a", "mkfs.vfat");
  const where = "$MEDIA/QEMU_HARDDISK";
  const plain = await guest.sh(
    `stc-mount -q ${device}; cd ${where}; touch Données-写真; ls; options $PWD; show $PWD TimeoutIdleUSec automount`,
  );
  expect(plain).toMatch(/^Données-写真\nrw,nosuid,nodev.*\n1s$/);
  const chosen = await guest.sh(`stc-umount -q ${device}; stc-mount -q --timeout-idle-sec=30 -o suid ${device}
    cd ${where}; options $PWD; show $PWD TimeoutIdleUSec automount`);
  expect(chosen).toMatch(/^rw,nodev.*\n30s$/);
  await guest.sh(`stc-umount ${device}; stc-mount --automount=no ${device}; mounted ${where}; not armed ${where}`);
});

test("a USB hard disk is mounted at once, but without suid and dev", async () => {
  const device = await stick("a", ext4("HDD"), { removable: false });
  expect(await guest.sh(`stc-mount -q ${device}; not armed $MEDIA/HDD; options $MEDIA/HDD`)).toMatch(
    /^rw,nosuid,nodev/,
  );
});

test("a write-protected stick is mounted read-only", async () => {
  const device = await stick("a", ext4("LOCKED"), { readOnly: true });
  expect(await guest.sh(`stc-mount -q ${device}; cd $MEDIA/LOCKED; options $PWD`)).toMatch(/^ro,/);
});

test("an automount may be armed before its disk exists", async () => {
  await guest.sh("stc-mount -A LABEL=later /mnt/x; idle /mnt/x");
  await stick("a", ext4("later"));
  expect(await guest.sh("ls /mnt/x; stc-umount -q LABEL=later; clean")).toBe("lost+found");
});

test("the shipped udev rule automounts a stick, and udev's properties hold", LONG, async () => {
  await guest.sh(`cp /usr/local/lib/node_modules/stc/data/99-stc-automount.rules /etc/udev/rules.d
    echo 'ENV{ID_FS_LABEL}=="RULED", ENV{SYSTEMD_MOUNT_WHERE}="/mnt/ruled", ENV{SYSTEMD_MOUNT_OPTIONS}="noexec"' >/etc/udev/rules.d/98-test.rules
    udevadm control --reload`);
  await stick("a", ext4("AUTO"));
  await stick("b", ext4("RULED"));
  expect(
    await guest.sh("await armed $MEDIA/AUTO; ls $MEDIA/AUTO; await armed /mnt/ruled; cd /mnt/ruled; options $PWD"),
  ).toMatch(/^lost\+found\n.*noexec/);
  await Promise.all([unplug("a"), unplug("b")]);
  await guest.sh("expect_clean");
  await plug("a");
  await guest.sh("await armed $MEDIA/AUTO");
});

test("the command line of the first release's udev rule works", async () => {
  await guest.sh(`echo 'ACTION=="add", SUBSYSTEM=="block", ENV{ID_FS_USAGE}=="filesystem", RUN+="/usr/bin/env PATH=/usr/local/bin:/usr/bin' \\
    'stc-mount --no-block --automount=yes --bind-device --timeout-idle-sec=1s --collect $devnode"' >/etc/udev/rules.d/99-old.rules; udevadm control --reload`);
  await stick("a", ext4("OLD"));
  expect(await guest.sh("await armed $MEDIA/OLD; ls $MEDIA/OLD")).toBe("lost+found");
});

test("--list has systemd-mount's rows and keys, needs no root, and fits a narrow terminal", async () => {
  const device = await stick("a", ext4("LISTED"));
  const ours = await guest.sh("setpriv --reuid=alice env DBUS_SYSTEM_BUS_ADDRESS=unix:path=/gone stc-mount --list");
  const theirs = await guest.sh("systemd-mount --list --full --no-legend");
  const row = (text) =>
    text
      .split("\n")
      .find((line) => line.startsWith(`${device} `))
      .split(/ +/);
  expect(row(ours)).toEqual(expect.arrayContaining(row(theirs).filter((cell) => cell !== "n/a")));
  expect(ours).toMatch(/^NODE +DISKSEQ +PATH +MODEL +WWN +FSTYPE +LABEL +UUID +SIZE/);

  const narrow = await guest.sh("NO_COLOR=1 terminal 'stty cols 60 rows 50; stc-mount --list' | tr -d '\\r'");
  expect(narrow).toMatch(/LISTED/);
  expect(Math.max(...narrow.split("\n").map((line) => line.length))).toBeLessThanOrEqual(60);
});
