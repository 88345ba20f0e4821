import { expect, test } from "vitest";
import { addToFstab, guest } from "./guest.ts";

test("x-systemd.makefs formats only a device with no signature at all, and x-systemd.growfs fills it", async () => {
  await guest.sh(`
    truncate -s 24M blank.img
    disk partitioned.img dos 83
    cp partitioned.img partitioned.before
    image small.img
    truncate -s 64M small.img
    cat >table <<END
    $(loop blank.img)       /mnt/new         ext4 x-systemd.makefs 0 2
    $(loop partitioned.img) /mnt/partitioned ext4 x-systemd.makefs
    $(loop small.img)       /mnt/grown       ext4 x-systemd.growfs
    END

    not stc-mount --all --fstab=table
    touch /mnt/new/kept
    test $(df --output=size /mnt/grown | tail -n 1) -gt 50000
    stc-umount /mnt/new /mnt/grown

    stc-mount --fstab=table /mnt/new
    test -e /mnt/new/kept
    stc-umount /mnt/new
    clean
  `);

  const partitioned = await guest.sh("device_of partitioned.img");
  await guest.sh(addToFstab(`${partitioned} /mnt/partitioned ext4 x-systemd.makefs,noauto`));
  await guest.sh(`
    not stc-mount /mnt/partitioned
    sync
    cmp partitioned.img partitioned.before
  `);
});

test("a device timeout above 90 s outlasts the manager's own", async () => {
  await guest.sh(`
    # The manager's own timeout is cut from 90 s, so that the test need not wait that long.
    echo 'rm /run/systemd/system.conf.d/device-timeout.conf; systemctl daemon-reload' >>undo
    mkdir -p /run/systemd/system.conf.d
    printf '[Manager]\\nDefaultDeviceTimeoutSec=3\\n' >/run/systemd/system.conf.d/device-timeout.conf
    systemctl daemon-reload

    stc-mount --no-block -o x-systemd.device-timeout=10min LABEL=late /mnt/x
  `);
  expect(await guest.sh("systemctl show --value -p TimeoutStartUSec 'stc-wait-*'")).toBe("10min");

  // A later mount without the option fails, so the manager's timeout has passed for the first one too.
  expect(await guest.refused("timeout 60 stc-mount LABEL=late /mnt/impatient")).toContain("did not appear in time");

  await guest.sh(`
    image late.img late
    loop late.img

    await mounted /mnt/x
    stc-umount LABEL=late
    expect_clean
  `);
});

test("a mount stack is automounted, by itself or through the helper", async () => {
  await guest.sh(`
    mkdir -p app.mstack/{layer@1/lower,layer@2/upper,rw}

    stc-mount -A --timeout-idle-sec=1 app.mstack /mnt/x
    idle /mnt/x
    touch /mnt/x/lower/kept
    await idle /mnt/x
    ls /mnt/x/{lower/kept,upper}
    stc-umount /mnt/x
    closed
  `);

  await guest.sh(`
    if [ ! -e /sbin/mount.mstack ]; then
      echo 'rm /sbin/mount.mstack' >>undo
      ln -s /usr/local/lib/node_modules/stc/bin/mount.mstack /sbin
    fi
    mkdir -p app.mstack/bind@upper/inside

    stc-mount -A app.mstack /mnt/x
    idle /mnt/x
    ls /mnt/x/upper/inside
    stc-umount -R /mnt/x
    await closed
  `);
});

test("fstab: automounts, tags and pass numbers in a batch, and an entry of /etc/fstab by its mount point", async () => {
  const mountedAtBoot = (await guest.sh("findmnt --fstab --noheadings --output TARGET")).split("\n");
  await guest.sh(`
    image outer.img outer
    image inner.img inner
    loop outer.img
    loop inner.img
    cat >table <<END
    LABEL=inner /mnt/a/b ext4 noauto,x-systemd.automount,x-systemd.idle-timeout=9 0 0
    LABEL=outer /mnt/a   auto defaults 0 2
    END

    stc-mount --all --fstab=table

    mounted /mnt/a
    idle /mnt/a/b
    show /mnt/a Requires | grep systemd-fsck@
    show /mnt/a/b TimeoutIdleUSec automount | grep -x 9s
    stc-umount -R /mnt/a
    clean
  `);

  await guest.sh(`
    cp /etc/fstab fstab
    echo 'umount /mnt/a; cp /work/fstab /etc; systemctl daemon-reload' >>undo
    echo 'LABEL=outer /mnt/a ext4 noexec 0 2' >>/etc/fstab

    # systemd has no unit for the line yet.
    stc-mount /mnt/a
    options /mnt/a | grep noexec
    stc-umount /mnt/a

    # Now it has one, and stc makes none of its own.
    systemctl daemon-reload
    stc-mount /mnt/a
    mounted /mnt/a
    clean
    stc-umount /mnt/a
  `);

  const all = await guest.json("stc-mount --all --json=short");
  expect(all.map(({ where, changed }) => [where, changed])).toEqual([
    ...mountedAtBoot.map((where) => [where, false]),
    ["/mnt/a", true],
  ]);
});
