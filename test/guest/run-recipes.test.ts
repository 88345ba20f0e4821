import { expect, test } from "vitest";
import { quote } from "../beds/bed.ts";
import { blocks } from "./docs.ts";
import { addToFstab, guest, SYSTEMD } from "./guest.ts";

// The recipes of docs/run.md, as they stand.

const [, backup, repair, copy] = blocks("docs/run.md");

test("a timer makes the backup on two nights, with a reboot between", async () => {
  await guest.sh(addToFstab("# kept"));
  const disk = await guest.sh(`
    printf secret | tee key >/root/backup.key
    echo 'systemctl disable --now backup.timer; stc-umount --forget /srv/backup' >>undo
    echo 'rm -r /etc/systemd/system/backup.* /root/backup.key /home/alice/night-*' >>undo
    truncate -s 48M backup.img
    luks backup.img
    plug_at_boot /work/backup.img
    plug_disk backup.img
  `);
  await guest.sh(backup.replace("/dev/sdb", disk));
  const night = (number: number) => `
    touch /home/alice/night-${number}
    systemctl is-active backup.timer
    date --set='tomorrow 02:59:58'
    await sh -c 'systemctl show -P ExecMainExitTimestamp backup | grep .'
    test $(systemctl show -P Result backup) = success
    not mounted /srv/backup
    locked
  `;

  await guest.sh(night(1));
  await guest.sh(`dd if=${disk} of=backup.img bs=1M conv=fsync status=none; rm /home/alice/night-1`);
  await guest.reboot();
  await guest.sh(night(2));

  expect(await guest.sh("stc run /srv/backup -- sh -c 'echo home/alice/night-*'")).toMatch(/night-1 .*night-2/);
  await guest.sh("date --set=yesterday");
});

test("a Debian on LUKS and LVM gets a package, and an initramfs that unlocks its root", { timeout: 0 }, async () => {
  const disk = await guest.sh("debian_on_luks >&2; echo $DISK");

  await guest.sh(`answer_prompts Passphrase ${quote(repair.replace("/dev/sdb", disk))} secret`);

  await guest.sh(`
    run_is_gone
    stc run --read-only --partition=1 ${disk} -- unmkinitramfs initrd.img-1.0 /work/initramfs
    grep -r "^sda3_crypt UUID=$(uuid_of ${disk}p2)" initramfs --include=crypttab
  `);
});

test.runIf(SYSTEMD > 252)("a user copies a stranger's home directory", async () => {
  const disk = await guest.sh(`
    strangers_files root/home/carol
    disk laptop.img dos 83 83
    fill laptop.img 2 root root
    echo 'rm -r /home/alice/carol' >>undo
    plug_disk laptop.img
  `);

  await guest.sh(copy.replace("/dev/sdb", disk));

  expect(await guest.sh("stat -c %U /home/alice/carol/private/file")).toBe("alice");
  await guest.sh("run_is_gone");
});
