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
