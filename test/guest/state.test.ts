import { expect, test } from "vitest";
import { fc } from "../property.ts";
import { guest } from "./guest.ts";

// What needs udev, automounts, FUSE or more file systems than the private manager has.
// See also test/live/state.test.ts.

/** Writes the item Data, which mounts a device on /mnt/x. */
const describeItem = (device, extra = "") =>
  guest.sh(`
    cat >/etc/stc.conf <<END
    [Filesystem Data]
    FilesystemDevice=${device}
    FilesystemMountPath=/mnt/x
    ${extra}
    END
  `);

test("a FUSE mount whose daemon has died is dead to every command, and can be replaced", async () => {
  const device = await guest.sh(`
    truncate -s 16M windows.img
    mkntfs -FQ windows.img >&2
    loop windows.img
  `);
  await describeItem(device);
  await guest.sh(`
    echo "${device} /mnt/x ntfs-3g" >table
    stc-mount ${device} /mnt/x
  `);
  expect(await guest.json(`stc-mount --json=short -t ntfs ${device} /mnt/x`)).toMatchObject({ changed: false });

  await guest.sh(`
    kill -KILL $(cat /sys/fs/cgroup$(show /mnt/x ControlGroup)/cgroup.procs)
    await not ls /mnt/x
  `);

  expect(await guest.refused(`stc-mount ${device} /mnt/x`)).toContain("/mnt/x is dead");
  expect(await guest.refused("stc-mount -a --fstab=table")).toContain("/mnt/x is dead");
  expect(await guest.refused("stc start Data")).toContain("defunct");
  const status = await guest.run("stc status /mnt/x");
  expect(status).toMatchObject({ status: 3, stdout: expect.stringContaining("State: dead") });

  await guest.sh(`
    stc-umount /mnt/x
    stc-mount ${device} /mnt/x
    ls /mnt/x
  `);
});

test("a subvolume is told by the kernel's name or number for it", async () => {
  const device = await guest.sh(`
    truncate -s 128M btrfs.img
    loop btrfs.img
  `);
  await guest.sh(`
    mkfs.btrfs -q ${device}
    mount --mkdir ${device} top
    btrfs -q subvolume create top/one
    btrfs -q subvolume create top/two
    umount top
    settle
    mount --mkdir -o subvol=one ${device} /mnt/x
  `);
  const writeTable = (options) => guest.sh(`echo "${device} /mnt/x btrfs ${options}" >table`);

  for (const options of ["subvol=two", "subvolid=257", "defaults"]) {
    await writeTable(options);
    expect(await guest.refused("stc-mount -a --fstab=table"), options).toContain("(subvol=/one)");
  }
  await describeItem(device, "FilesystemOptions=subvol=two");
  expect(await guest.refused("stc start Data")).toContain("(subvol=/one)");

  for (const options of ["subvol=/one/", "subvolid=256"]) {
    await writeTable(options);
    await guest.sh("stc-mount -a --fstab=table");
  }
  await writeTable("defaults");
  await guest.sh(`
    btrfs subvolume set-default /mnt/x
    stc-mount -a --fstab=table

    stc-mount -o subvol=two ${device} /mnt/y
    stc-mount -o remount,ro /mnt/x
    not touch /mnt/x/file
    touch /mnt/y/file
  `);
});

test("a second mount of a FAT stick fails if the kernel keeps the first one's mask or owner", async () => {
  const disk = await guest.sh("formatted_disk mkfs.vfat -I -n KEYS");
  await guest.sh(`stc-mount --automount=no ${disk}`);

  const mask = await guest.refused(`stc-mount -o umask=077 ${disk} /mnt/x`);
  const owner = await guest.refused(`stc-mount --owner=alice ${disk} /mnt/x`);

  expect(mask).toMatch(/did not apply umask.*also mounted at \S+KEYS/);
  expect(owner).toMatch(/did not apply uid.*also mounted at \S+KEYS/);
  await guest.sh("not mounted /mnt/x");
  expect(await guest.sh(`stc-mount -q ${disk} /mnt/x 2>&1`)).toBe("");
});

test("generated automounts and discovered mounts succeed again and change nothing", async () => {
  const disk = await guest.sh("formatted_disk mkfs.vfat -I -n TWICE");
  await guest.sh(`
    image photos.img PHOTOS
    echo 'rm /dev/shm/memory.img' >>undo
    image /dev/shm/memory.img
    mkdir folder
  `);
  const sources = fc.constantFrom(
    disk,
    "LABEL=TWICE /mnt/x",
    "/dev/disk/by-label/TWICE /mnt/x",
    "photos.img",
    "-o bind folder /mnt/x",
    "-T /mnt/x",
    "/dev/shm/memory.img /mnt/x",
  );
  const flagSets = fc.subarray([
    "-A",
    "--timeout-idle-sec=0",
    "--bind-device",
    "-G",
    "-o noexec",
    "-o x-systemd.idle-timeout=1h",
    "-p After=dbus.socket",
    "-p After=default.target",
    "--automount-property=DirectoryMode=700",
  ]);

  for (const [source, flags] of fc.sample(fc.tuple(sources, flagSets), 14)) {
    const command = `stc-mount --json=short ${flags.join(" ")} ${source}`;
    const changes = await guest.sh(`
      where=$(${command} | jq -r .where)
      ${command} | jq .changed
      ls $where >/dev/null
      ${command} | jq .changed
      stc-umount -q $where
      expect_clean
    `);
    expect(changes, command).toBe("false\nfalse");
  }
});

test("an automount that another mount hid works once that is unmounted", async () => {
  await guest.sh(`
    image hidden.img
    stc-mount -A $(loop hidden.img) /mnt/x/in
    stc-mount -T /mnt/x
  `);
  expect(await guest.refused("stc-umount hidden.img")).toContain("hidden by the one on /mnt/x");

  await guest.sh("stc-umount /mnt/x");

  expect(await guest.sh("timeout 60 ls /mnt/x/in")).toBe("lost+found");
  await guest.sh(`
    not mounted /mnt/x
    stc-umount hidden.img
    clean
  `);
});

test("an automount that systemd stopped while it was hidden is called dead, and is removed", async () => {
  await guest.sh(`
    image hidden.img
    stc-mount -A hidden.img /mnt/x/in
    mount -t tmpfs top /mnt/x
    systemctl stop mnt-x-in.automount
    umount /mnt/x
    armed /mnt/x/in
  `);

  expect((await guest.run("stc status /mnt/x/in")).stdout).toContain("State: dead");
  expect(await guest.refused("stc-mount -A hidden.img /mnt/x/in")).toContain("already has an automount");

  await guest.sh(`
    stc-umount /mnt/x/in
    not armed /mnt/x/in
  `);
});

test("an image below /dev/shm mounts", async () => {
  await guest.sh(`
    echo 'rm /dev/shm/memory.img' >>undo
    image /dev/shm/memory.img

    timeout 60 stc-mount /dev/shm/memory.img /mnt/x

    mounted /mnt/x
    stc-umount /dev/shm/memory.img
    clean
  `);
});

test("a file system at an offset of a partitioned device mounts", async () => {
  const device = await guest.sh(`
    disk partitioned.img dos 83
    fill partitioned.img 1 DATA
    loop partitioned.img
  `);

  await guest.sh(`stc-mount -o offset=1048576 ${device} /mnt/x`);

  await guest.sh("test -d /mnt/x/lost+found");
  const again = await guest.json(`stc-mount --json=short -o offset=1048576 ${device} /mnt/x`);
  expect(again).toMatchObject({ changed: false });
  await guest.sh(`
    stc-umount ${device}
    clean
  `);
});
