import { expect, test } from "vitest";
import { addToFstab, guest } from "./guest.ts";

const cureIn = (refusal: string) => /with: (.*)$/.exec(refusal)[1];

test.each([
  [
    "LVM's devices file",
    "lvm ext4",
    `echo 'devices { use_devicesfile = 1 }' >/etc/lvm/lvmlocal.conf
     mkdir -p /etc/lvm/devices
     echo VERSION=1.1.1 >/etc/lvm/devices/system.devices
     echo 'rm -r /etc/lvm/devices /etc/lvm/lvmlocal.conf' >>undo`,
    "vgimportdevices",
  ],
  ["a volume that is not activated", "lvm ext4", "lvchange --setautoactivation n data/data", "setautoactivation y"],
  [
    "mdadm.conf",
    "raid ext4",
    `cp /etc/mdadm/mdadm.conf .
     echo 'cp /work/mdadm.conf /etc/mdadm' >>undo
     echo 'AUTO -all' >/etc/mdadm/mdadm.conf`,
    "mdadm --detail",
  ],
])(
  "%s is refused with its cure, is found by stc verify, and is let through by noauto",
  async (_name, layers, obstacle, cure) => {
    await guest.sh(addToFstab("# kept"));
    const source = await guest.sh(`
    truncate -s 48M a.img b.img
    build_stack data '${layers}' $(loop a.img) $(loop b.img)
  `);
    await guest.sh(obstacle);

    const refusal = await guest.refused(`stc-mount --persist ${source} /mnt/x`);

    expect(refusal).toContain(cure);
    await guest.sh("not mounted /mnt/x");
    expect(
      await guest.sh(`echo "UUID=$(uuid_of ${source}) /mnt/y ext4 nofail" >table; stc verify --fstab=table 2>&1`),
    ).toContain(cure);
    await guest.sh(`
    stc-mount --persist -o noauto ${source} /mnt/x
    stc-umount --forget /mnt/x
    ${cureIn(refusal)}
    stc-mount --persist ${source} /mnt/x
    stc-umount --forget /mnt/x
  `);
  },
);

test("a cycle that the boot's wait would make is left out, and any other is refused, in a dry run too", async () => {
  await guest.sh(addToFstab("# kept"));
  await guest.sh(`
    mkdir /etc/systemd/system/mnt-{late,never}.mount.d
    printf '[Unit]\\n%s\\n' After=dbus.service >/etc/systemd/system/mnt-late.mount.d/order.conf
    printf '[Unit]\\n%s\\n' {After=dbus.service,Before=sysinit.target} >/etc/systemd/system/mnt-never.mount.d/order.conf
  `);

  expect(await guest.sh("stc-mount --persist -T /mnt/late")).toMatch(/nofail,x-stc.persist 0 0$/);
  expect(await guest.refused("stc-mount --dry-run --persist -T /mnt/never")).toContain("ordering cycle");
  await guest.sh("stc-umount --forget /mnt/late");
});

test("stc verify finds the faults of lines that a person wrote", async () => {
  await guest.sh(`
    secret_vault vault.img
    cryptsetup open -d key $(loop vault.img) by-hand
    image /dev/shm/a.img
    echo rm /dev/shm/a.img >>undo
    cat >table <<END
    nas:/files /mnt/nas nfs nofail
    /mnt/nas/a.img /mnt/image ext4 loop,nofail
    /dev/shm/a.img /mnt/memory ext4 loop,nofail
    /dev/mapper/by-hand /mnt/vault ext4 nofail
    me@nas: /mnt/ssh fuse.sshfs nofail
    tmpfs /mnt/cycle tmpfs x-systemd.after=dbus.service
    END
  `);

  const { status, stdout, stderr } = await guest.run("stc verify --fstab=table");

  expect(status).toBe(1);
  for (const finding of [
    /table:2: .*_netdev/,
    /table:3: .*in memory/,
    /table:4: .*no line of crypttab/,
    /table:5: .*nofail/,
    /table:6: .*ordering cycle/,
  ])
    expect(stdout + stderr).toMatch(finding);
});

test("a kept volume is unlocked and locked alike on each day, and each change of a line takes one reload", async () => {
  await guest.sh(addToFstab("# kept"));
  const reloadsOf = async (command) =>
    (await guest.sh(`SYSTEMD_LOG_LEVEL=debug ${command} 2>&1`)).match(/bus: Reload/g)?.length;
  const disk = await guest.sh("secret_vault vault.img; plug_disk vault.img");

  expect(await reloadsOf(`stc-mount --persist -o noauto --key-file=key ${disk} /mnt/x`)).toBe(1);
  await guest.sh(`
    for night in 1 2; do
      stc-umount /mnt/x
      locked
      stc-mount /mnt/x
      mounted /mnt/x
    done
  `);
  expect(await reloadsOf("stc-mount --persist --replace -T /mnt/x")).toBe(1);
  expect(await reloadsOf("stc-umount --forget /mnt/x")).toBe(1);
  expect(await reloadsOf(`stc-mount --persist --key-file=key ${disk} /mnt/x`)).toBe(1);
  expect(await reloadsOf("stc-mount --persist --replace -T /mnt/x")).toBe(1);
  expect(await reloadsOf("stc-umount --forget /mnt/x")).toBe(1);
  await guest.sh("locked");
});

test("the line of an ssh share works with mount(8), and waits for the network", async () => {
  await guest.sh(addToFstab("# kept"));

  await guest.sh(`
    serve_ssh
    stc-mount --persist root@localhost:/work/files /mnt/x
    stc-umount /mnt/x
    mount -a
    mounted /mnt/x
    show /mnt/x After | grep network-online.target
    stc-umount --forget /mnt/x
  `);
});
