import { expect, test } from "vitest";
import { guest } from "./guest.ts";

/** A system on one file system. `change` runs in its root before it is packed. */
const system = (change = "") =>
  guest.sh(`
    runnable_system root
    (cd root; ${change || ":"})
    image system.img system -d root
    cp /etc/resolv.conf resolv.before
    echo 'cp /work/resolv.before /etc/resolv.conf' >>undo
    echo 'nameserver 192.0.2.53' >/etc/resolv.conf
  `);

test.each([
  ["a file", "echo theirs >etc/resolv.conf"],
  ["a link into /run", "ln -s ../run/systemd/resolve/stub-resolv.conf etc/resolv.conf"],
  ["missing", ""],
])("a system whose resolv.conf is %s gets this machine's, and keeps its own", async (_kind, change) => {
  await system(change);
  const look = "stc run --read-only system.img -- sh -c 'ls -l etc | grep resolv; cat etc/resolv.conf; true' 2>&1";
  const before = await guest.sh(look);

  expect(await guest.sh("stc run --chroot system.img -- cat /etc/resolv.conf")).toBe("nameserver 192.0.2.53");
  await guest.sh(`
    hold stc run --chroot system.img -- sleep 777
    await pgrep -fx 'sleep 777'
    kill -KILL $HOLDER
    await run_is_gone
  `);

  expect(await guest.sh(look)).toBe(before);
});

test("the system has the disks and the kernel's file systems, and none of those mounts shows outside", async () => {
  await system();

  await guest.sh(`
    findmnt -rn -o TARGET >before
    stc run --chroot system.img -- sh -ec "test -b $ROOT_DISK; test -d /sys/block; test -e /proc/1; test ! -e /run/systemd"
    hold stc run --chroot system.img /mnt/a -- sleep 777
    await pgrep -fx 'sleep 777'
    test "$(findmnt -rn -o TARGET | grep -vxFf before)" = /mnt/a
    kill $HOLDER
    await run_is_gone
    findmnt -rn -o TARGET | cmp before
  `);
});

test("a rehearsal has the snapshot and no real disk, and changes no byte", async () => {
  await system();
  const before = await guest.sh("cksum system.img");

  const devices = await guest.sh(`
    stc run --chroot --ephemeral system.img -- sh -ec '
      echo new >/etc/new
      test ! -w /sys/block
      for node in /dev/* /dev/mapper/*; do test ! -b $node || echo $node; done'
  `);

  expect(devices).toMatch(/^\/dev\/dm-\d+\n\/dev\/mapper\/stc_tmp_\w+$/);
  expect(await guest.sh("cksum system.img")).toBe(before);
});

test("a link in the system does not lead a mount out of it", async () => {
  await system("rmdir run; mkdir -p work/run; ln -s /work/run run");

  await guest.sh("stc run --chroot system.img -- ls -d /run/lock");

  await guest.sh("test ! -e /work/run");
});

test("an encrypted root gets the name that its own crypttab has for it", async () => {
  await guest.sh(`
    printf secret >key
    truncate -s 48M system.img
    luks system.img -
    runnable_system root '/dev/mapper/sda3_crypt / ext4 defaults 0 1'
    echo "sda3_crypt UUID=$(uuid_of system.img) none luks" >root/etc/crypttab
    cryptsetup open -d key system.img made
    mkfs.ext4 -q -d root /dev/mapper/made
    shelve_disks
  `);

  const mounts = await guest.sh("printf secret | stc run --chroot --key-file=- system.img -- cat /proc/mounts");

  expect(mounts).toMatch(/^\/dev\/mapper\/sda3_crypt \/ ext4/m);
  await guest.sh("run_is_gone");
});

test("a system for ARM names the missing emulator, and runs once that is there", async () => {
  await system("rm usr/bin/sh; arm_program usr/bin/sh");

  const refusal = await guest.run("stc run --chroot system.img -- /bin/sh");

  expect(refusal.status).toBe(125);
  expect(refusal.stderr).toMatch(/built for 64-bit ARM[\s\S]*qemu-user-static/);
  await guest.sh(`
    install_package qemu-user-binfmt
    systemctl restart systemd-binfmt
    stc run --chroot system.img -- /bin/sh
    run_is_gone
  `);
});
