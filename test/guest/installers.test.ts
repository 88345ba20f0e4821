import { expect, test } from "vitest";
import { guest } from "./guest.ts";

// Each disk is opened with one command. test/guest/shell/installers.sh lays them out.

const [ROOT, BOOT, ESP, HOME] = ["/ root", "/boot/ boot", "/boot/efi/ esp", "/home/ home"];

test.each([
  ["Raspberry Pi OS", "raspberry_pi_os", "--tree disk.img.xz", [ROOT, "/boot/firmware/ esp"]],
  ["a Debian cloud image", "debian_cloud", "--tree disk.qcow2", [ROOT, ESP]],
  ["an Ubuntu cloud image", "ubuntu_cloud", "--tree disk.qcow2", [ROOT, BOOT, ESP]],
  ["Ubuntu Server", "ubuntu_server", "--tree disk.img", [ROOT, BOOT, ESP, HOME]],
  ["Fedora", "fedora", "--tree --key-file=key disk.img", [ROOT, BOOT, ESP, HOME]],
  ["RHEL beside a namesake group", "rhel", "--tree disk.img", [ROOT, BOOT, HOME]],
  ["a Proxmox guest", "proxmox", "--tree --volume=vm-100-disk-0 disk.img", [ROOT, BOOT]],
])("%s is mounted whole, stays unchanged, and leaves nothing", async (_name, fixture, words, expected) => {
  await guest.sh(`
    ${fixture}
    cksum disk.* >checksums
    storage_state >before

    stc-mount --read-only ${words} /mnt/x
  `);

  expect((await guest.sh("who_is_where /mnt/x")).split("\n")).toEqual(expected);
  await guest.sh(`
    stc-umount /mnt/x
    storage_state | diff before -
    cksum disk.* | diff checksums -
  `);
});

test("a NAS on three disks is mounted whole and with one missing, and a refusal says how", async () => {
  await guest.sh(`
    nas
    cksum nas?.img >checksums
    storage_state >before
  `);
  const readAndUnmount = () =>
    guest.sh(`
      cmp /mnt/x/numbers volume_1/numbers
      stc-umount nas2.img
      storage_state | diff before -
      cksum nas?.img | diff checksums -
    `);

  await guest.sh("stc-mount --read-only --member=nas2.img --member=nas3.img nas1.img /mnt/x");
  await readAndUnmount();

  const refusal = await guest.refused("stc-mount --read-only --member=nas2.img nas1.img /mnt/x");
  expect(refusal).toMatch(/has only 2 of its 3 disks: 1 is missing[\s\S]*--member=nas2.img --member=DISK nas1.img/);

  await guest.sh("stc-mount --read-only --degraded --member=nas2.img nas1.img /mnt/x");
  await readAndUnmount();
});

test("of two systems, each is listed with the flags that pick it, and a guest's partitions are one more layer", async () => {
  await guest.sh("proxmox");

  const refusal = await guest.refused("stc-mount --read-only --tree disk.img /mnt/x");
  expect(refusal).toContain("--partition=2 --volume=pve/root  System host");
  expect(refusal).toContain("--partition=2/2 --volume=pve/vm-100-disk-0  System root");

  await guest.sh("stc-mount --volume=vm-100-disk-0 disk.img /mnt/x");
  expect(await guest.sh("who_is_where /mnt/x")).toBe("/part1/ boot\n/part2/ root");
  await guest.sh(`
    stc-umount /mnt/x
    closed
  `);
});

test("systemd-nspawn can repair a tree, and the same mount twice is one", async () => {
  const disk = await guest.sh(`
    partitioned disk.img 24M gpt ,8M,L ,,L
    system_in root 'LABEL=boot /boot ext4 defaults 0 2'
    signed boot
    # A shell with its libraries, and a program that stands in for the system's own.
    cp --parents --dereference /usr/bin/dash $(ldd /usr/bin/dash | grep -o '/\\S*') root
    printf '%s\\n' '#!/usr/bin/dash' 'echo "$@" >/boot/repaired' >root/usr/bin/update-initramfs
    chmod +x root/usr/bin/update-initramfs
    ext4_from boot \${DISK}p1 -L boot
    ext4_from root \${DISK}p2
    settle
    echo $DISK
  `);

  await guest.sh(`stc-mount --tree ${disk} /mnt/system`);
  const again = await guest.json(`stc-mount --json=short --tree ${disk} /mnt/system`);
  await guest.sh(`
    systemd-nspawn --quiet --directory=/mnt/system update-initramfs -u
    stc-umount /mnt/system
  `);

  expect(again.changed).toBe(false);
  expect(await guest.sh(`debugfs -R 'cat repaired' ${disk}p1`)).toBe("-u");
  await guest.sh("closed");
});
