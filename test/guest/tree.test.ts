import { expect, test } from "vitest";
import { libraryProgram } from "../beds/library.ts";
import { guest } from "./guest.ts";

// What --tree takes from a system's fstab and crypttab, and what it leaves. installers.test.ts has whole systems.

test("a stranger's fstab reaches nothing of this machine, and each line that is left out is named", async () => {
  await guest.sh(`
    image decoy.img decoy
    decoy=$(loop decoy.img)
    partitioned disk.img 20M gpt ,8M,L ,,L
    system_in root 'LABEL=data /link ext4 suid,dev,errors=panic,noexec,x-systemd.requires=reboot.target' \\
      'LABEL=decoy /home ext4 defaults' "$decoy /srv ext4 defaults" 'nas:/export /nfs nfs defaults' \\
      'touch#/work/ran /fuse fuse defaults' '/proc /proc none bind' '/escape /bound none bind' '/nfs/a /b none bind'
    ln -s ../../../../work/outside root/link
    ln -s /etc root/escape
    mkdir -p outside root/{work/outside,bound,nfs/a,b}
    echo etc >root/etc/who
    signed data
    ext4_from data \${DISK}p1 -L data
    ext4_from root \${DISK}p2
    losetup -d $DISK
  `);

  const said = await guest.sh("stc-mount --read-only --tree disk.img /mnt/x 2>&1");

  expect((await guest.sh("who_is_where /mnt/x")).split("\n")).toEqual(["/ root", "/bound/ etc", "/work/outside/ data"]);
  expect(await guest.sh("options /mnt/x/work/outside")).toBe("ro,nosuid,nodev,noexec,relatime");
  expect(said.match(/line \d.*/g)).toEqual([
    "line 2 of its fstab (/home) is left out: the given disks have no LABEL=decoy",
    expect.stringMatching(/^line 3 of its fstab \(\/srv\) is left out: the given disks have no \/dev\/loop/),
    "line 4 of its fstab (/nfs) is left out: it is a share",
    "line 5 of its fstab (/fuse) is left out: it would run a FUSE program",
    "line 6 of its fstab (/proc) is left out: it is no file system on a disk",
    "line 8 of its fstab (/b) is left out: it binds from /nfs, which is left out",
  ]);

  await guest.sh("mount -t tmpfs other /mnt/x/home");
  expect(await guest.refused("stc-umount /mnt/x")).toMatch(/other mounts lie below it.*\n +\/mnt\/x\/home\n/);
  await guest.sh(`
    mounted /mnt/x/bound
    umount /mnt/x/home
    stc-umount /mnt/x
    closed
  `);
});

test("one passphrase opens every volume that has it, and the system's own key file the rest", async () => {
  await guest.sh(`
    partitioned disk.img 32M gpt ,10M,L ,10M,L ,,L
    encrypted() {
      luks $1 -
      cryptsetup open -d key $1 made
      ext4_from $2 /dev/mapper/made
      settle
      cryptsetup close made
    }
    system_in root '/dev/mapper/home /home ext4 defaults' '/dev/mapper/srv /srv ext4 defaults'
    signed home
    signed srv

    printf other >key
    cp key root/etc/srv.key
    encrypted \${DISK}p3 srv
    printf secret >key
    encrypted \${DISK}p2 home
    printf '%s\\n' "home UUID=$(uuid_of \${DISK}p2) none luks" 'srv /dev/sda3 /etc/srv.key luks' >root/etc/crypttab
    encrypted \${DISK}p1 root
    shelve_disks
  `);
  expect(await guest.refused("stc-mount --tree disk.img /mnt/x")).toContain("cannot prompt for the passphrase");
  await guest.sh("closed");

  const asked = await guest.sh(
    libraryProgram(
      "/usr/local",
      `{ askSecret: () => (log("asked"), "secret") }`,
      `
    await stc.mount({ what: "disk.img", where: "/mnt/x", tree: true });
  `,
    ),
  );

  expect(asked).toBe('"asked"');
  expect((await guest.sh("who_is_where /mnt/x")).split("\n")).toEqual(["/ root", "/home/ home", "/srv/ srv"]);
  await guest.sh(`
    stc-umount disk.img
    closed
  `);
});

test("without --tree the partitions lie side by side, by label or number, and a hint names the flag", async () => {
  await guest.sh(`
    partitioned disk.img 20M dos ,8M,L ,,L
    system_in root 'LABEL=boot /boot ext4 defaults'
    signed boot
    ext4_from boot \${DISK}p1 -L boot
    ext4_from root \${DISK}p2
    shelve_disks
  `);

  expect(await guest.sh("stc-mount --read-only disk.img /mnt/x 2>&1")).toContain("add --tree");

  expect(await guest.sh("who_is_where /mnt/x")).toBe("/boot/ boot\n/part2/ root");
  await guest.sh(`
    stc-umount /mnt/x
    closed
  `);
  expect(await guest.refused("stc-mount --tree --partition=1 disk.img /mnt/x")).toContain("holds no system");
  await guest.sh("closed");
});
