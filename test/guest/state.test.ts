import { expect, test } from "vitest";
import { fc } from "../property.ts";
import { guest, LONG, stick } from "./guest.ts";

// What needs udev, automounts, FUSE or more file systems than the private manager has. See also test/live/state.test.ts.

const item = (what, more = "") =>
  `printf '[Filesystem f]\\nFilesystemDevice=%s\\nFilesystemMountPath=/mnt/x\\n${more}\\n' ${what} >/etc/stc.conf`;

test("a FUSE mount whose daemon has died is dead to every command, and can be replaced", async () => {
  await guest.sh(`truncate -s 16M a.img; mkntfs -FQ a.img; loop a.img >dev; echo "$(cat dev) /mnt/x ntfs-3g" >table; ${item("$(cat dev)")}
    stc-mount $(cat dev) /mnt/x; stc-mount --json=short -t ntfs $(cat dev) /mnt/x | grep '"changed":false'
    kill -KILL $(cat /sys/fs/cgroup$(show /mnt/x ControlGroup)/cgroup.procs); await not ls /mnt/x`);
  for (const command of ["stc-mount $(cat dev) /mnt/x", "stc-mount -a --fstab=table"])
    expect(await guest.refused(command)).toContain("/mnt/x is dead");
  expect(await guest.refused("stc start f")).toContain("defunct");
  expect(await guest.run("stc status /mnt/x")).toMatchObject({
    status: 3,
    stdout: expect.stringContaining("State: dead"),
  });
  await guest.sh("stc-umount /mnt/x; stc-mount $(cat dev) /mnt/x; ls /mnt/x");
});

test("a subvolume is told by the kernel's name or number for it", async () => {
  await guest.sh(`truncate -s 128M a.img; D=$(loop a.img); echo $D >dev; mkfs.btrfs -q $D; mkdir top /mnt/x; mount $D top
    btrfs -q subvolume create top/one; btrfs -q subvolume create top/two; umount top; settle; mount -o subvol=one $D /mnt/x`);
  const line = (options) => `echo "$(cat dev) /mnt/x btrfs ${options}" >table; stc-mount -a --fstab=table`;
  for (const options of ["subvol=two", "subvolid=257", "defaults"])
    expect(await guest.refused(line(options))).toContain("(subvol=/one)");
  expect(await guest.refused(`${item("$(cat dev)", "FilesystemOptions=subvol=two")}; stc start f`)).toContain(
    "(subvol=/one)",
  );
  await guest.sh(`${line("subvol=/one/")}; ${line("subvolid=256")}; btrfs subvolume set-default /mnt/x; ${line("defaults")}
    stc-mount -o subvol=two $(cat dev) /mnt/y; stc-mount -o remount,ro /mnt/x; not touch /mnt/x/f; touch /mnt/y/f`);
});

test("a second mount of a FAT stick fails if the kernel keeps the first one's mask or owner", async () => {
  const device = await stick("a", "mkfs.vfat -n KEYS");
  await guest.sh(`stc-mount --automount=no ${device}`);
  for (const flag of ["-o umask=077", "--owner=alice"]) {
    expect(await guest.refused(`stc-mount ${flag} ${device} /mnt/x`)).toMatch(
      /did not apply (umask|uid).*also mounted at \S+KEYS/,
    );
  }
  expect(await guest.sh(`not mounted /mnt/x; stc-mount -q ${device} /mnt/x 2>&1`)).toBe("");
});

test("generated automounts and discovered mounts succeed again and change nothing", LONG, async () => {
  const device = await stick("a", "mkfs.vfat -n TWICE");
  const source = fc.constantFrom(
    device,
    "LABEL=TWICE /mnt/x",
    "/dev/disk/by-label/TWICE /mnt/x",
    "a.img",
    "-o bind dir /mnt/x",
    "-T /mnt/x",
    "/dev/shm/b.img /mnt/x",
  );
  const flags = fc.subarray([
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
  await guest.sh("image a.img L; image /dev/shm/b.img; echo 'rm /dev/shm/b.img' >undo; mkdir dir");
  for (const [what, chosen] of fc.sample(fc.tuple(source, flags), 14)) {
    const command = `stc-mount --json=short ${chosen.join(" ")} ${what}`;
    const changes = await guest.sh(
      `W=$(${command} | jq -r .where); ${command} | jq .changed; ls $W >/dev/null; ${command} | jq .changed; stc-umount -q $W; expect_clean`,
    );
    expect(changes, command).toBe("false\nfalse");
  }
});

test("an automount that another mount hid works once that is unmounted", async () => {
  await guest.sh("image a.img; stc-mount -A $(loop a.img) /mnt/x/in; stc-mount -T /mnt/x");
  expect(await guest.refused("stc-umount a.img")).toContain("hidden by the one on /mnt/x");
  expect(
    await guest.sh("stc-umount -q /mnt/x; timeout 60 ls /mnt/x/in; not mounted /mnt/x; stc-umount -q a.img; clean"),
  ).toBe("lost+found");
});

test("an automount that systemd stopped while it was hidden is called dead, and is removed", async () => {
  await guest.sh(
    "image a.img; stc-mount -A a.img /mnt/x/in; mount -t tmpfs top /mnt/x; systemctl stop mnt-x-in.automount; umount /mnt/x; armed /mnt/x/in",
  );
  expect((await guest.run("stc status /mnt/x/in")).stdout).toContain("State: dead");
  await guest.refused("stc-mount -A a.img /mnt/x/in");
  await guest.sh("stc-umount /mnt/x/in; not armed /mnt/x/in");
});

test("an image below /dev/shm, and a file system at an offset of a partitioned device, mount", async () => {
  await guest.sh(`echo 'rm /dev/shm/a.img' >undo; image /dev/shm/a.img; timeout 60 stc-mount /dev/shm/a.img /mnt/x; stc-umount /dev/shm/a.img
    disk b.img dos 83; fill b.img 1 L; D=$(loop b.img); stc-mount -o offset=1048576 $D /mnt/x; test -d /mnt/x/lost+found
    stc-mount --json=short -o offset=1048576 $D /mnt/x | grep '"changed":false'; stc-umount $D; clean`);
});
