import { expect, test } from "vitest";
import { guest } from "./guest.ts";

test("a volume stays unlocked, and a service that requires it runs again", async () => {
  await guest.sh(`
    secret_vault vault.img
    stc-mount --key-file=- vault.img /mnt/x <key
    systemd-run -q -u reader -p RequiresMountsFor=/mnt/x -p WorkingDirectory=/mnt/x sleep infinity
  `);
  const before = await guest.sh("systemctl show -P MainPID reader");

  await guest.sh("stc restart vault.img");

  expect(await guest.sh("label_at /mnt/x")).toBe("inside");
  expect([before, "0"]).not.toContain(await guest.sh("systemctl show -P MainPID reader"));
  await guest.sh(`
    systemctl stop reader
    stc-umount /mnt/x
    await closed
  `);
});

test("an idle automount stays idle, and a line of fstab that is not mounted is mounted", async () => {
  await guest.sh(`
    image photos.img
    stc-mount -A photos.img /mnt/x
    cp /etc/fstab saved
    echo 'tmpfs /mnt/listed tmpfs noauto 0 0' >>/etc/fstab
    systemctl daemon-reload
    trap 'cp saved /etc/fstab; systemctl daemon-reload' EXIT

    stc restart /mnt/x /mnt/listed

    idle /mnt/x
    mounted /mnt/listed
    stc-umount /mnt/listed
  `);
});

test.for(["noauto", "x-systemd.automount"])(
  "a btrfs is mounted although udev has missed that its last disk came, with %s",
  async (option) => {
    await guest.sh(`
      truncate -s 32M first.img second.img
      first=$(losetup --find --show first.img)
      second=$(losetup --find --show second.img)
      mkfs.btrfs -q --mixed -d single -m single $first $second
      settle
      cp /etc/fstab saved
      echo "$first /mnt/x btrfs ${option},x-systemd.device-timeout=3s 0 0" >>/etc/fstab
      systemctl daemon-reload
      rule=/etc/udev/rules.d/65-held.rules
      trap 'rm -f $rule; cp saved /etc/fstab; systemctl daemon-reload' EXIT

      # The event of the first disk finds the btrfs incomplete, and ends only after that of the second.
      printf '%s\\n' 'touch /work/held' 'until [ -e /work/go ]; do sleep 0.1; done' >hold.sh
      echo 'ENV{ID_BTRFS_READY}=="0", PROGRAM="/bin/sh /work/hold.sh"' >$rule
      udevadm control --reload
      btrfs device scan --forget
      udevadm trigger $first
      await test -e held
      udevadm trigger --settle $second
      touch go
      settle
      not systemctl start mnt-x.mount
      [ ${option} = noauto ] || systemctl start mnt-x.automount

      stc restart /mnt/x

      touch /mnt/x/written
      mounted /mnt/x
      stc-umount /mnt/x
    `);
  },
);
