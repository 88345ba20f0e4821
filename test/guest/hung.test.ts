import { expect, test } from "vitest";
import { addToFstab, guest } from "./guest.ts";

/** Ends a command that hangs, which then fails its test. */
const SOON = "timeout -s KILL 60";

test("a hung FUSE mount blocks no command about another disk", async () => {
  const near = await guest.sh(`
    image near.img near
    loop near.img
  `);
  await guest.sh(`
    mount_fuse
    stc-mount -A /mnt/fuse/far.img /mnt/idle
    mkdir -p /mnt/fuse/d/in
    stc-mount -T /mnt/fuse/d/in
    printf '%s\\n' 't /mnt/fuse/other tmpfs noauto' 'LABEL=near /mnt/x ext4' >table
    echo 'v /mnt/fuse/far.img none' >/etc/crypttab
    cat >/etc/stc.conf <<END
    [Filesystem far]
    FilesystemDevice=/mnt/fuse/far.img
    FilesystemMountPath=/mnt/fuse/m
    [Filesystem near]
    FilesystemDevice=${near}
    FilesystemMountPath=/mnt/x
    END
    freeze_fuse
  `);

  const commands = [
    `stc-mount ${near}`,
    "stc-mount --list",
    `stc status ${near}`,
    `stc-umount ${near}`,
    "stc-mount --fstab=table /mnt/x",
    "stc-umount LABEL=near",
    "stc-mount -a --fstab=table",
    "stc list",
    "stc stop near",
    "stc start near",
    "stc-umount near.img",
  ];
  for (const command of commands) await guest.sh(`${SOON} ${command}`);

  expect(await guest.sh(`${SOON} stc status`)).toMatch(/\/mnt\/fuse +unresponsive/);
});

test("a command about the hung mount says so", async () => {
  const commands = [
    "stc-mount /mnt/fuse/far.img /mnt/x",
    "stc-mount -T /mnt/fuse/new",
    "stc-umount /mnt/fuse/far.img",
    "stc dissect /mnt/fuse/far.img",
  ];
  await guest.sh(`
    mount_fuse
    echo '/mnt/fuse/far.img /mnt/x ext4' >table
    freeze_fuse
  `);

  // Each waits ten seconds for an answer, so they run side by side.
  for (const [index, command] of commands.entries()) await guest.sh(`in_background job${index} ${SOON} ${command}`);
  const verified = await guest.run(`${SOON} stc verify --fstab=table`);

  expect(verified).toMatchObject({ status: 0, stderr: expect.stringMatching(/table:1: .*did not answer/) });
  for (const [index, command] of commands.entries()) {
    const error = await guest.refused(`outcome_of job${index}`);
    expect(error, command).toContain("/mnt/fuse, which did not answer within 10 s");
  }
  await guest.sh("closed");
});

test("an interrupt ends the wait for a hung mount at once", async () => {
  await guest.sh(`
    mount_fuse
    freeze_fuse

    in_background mounting stc-mount /mnt/fuse/far.img /mnt/x
    await pgrep -P $(cat mounting.pid) -x stat
    kill $(cat mounting.pid)
  `);

  expect(await guest.refused("outcome_of mounting")).toContain("interrupted");
  await guest.sh("closed");
});

test("an interrupt ends the wait for a key from a pipe at once", async () => {
  await guest.sh(`
    secret_vault vault.img
    mkfifo pipe
    mount_fuse
    freeze_fuse

    in_background mounting stc-mount --key-file=pipe vault.img
    await sh -c "ls -l /proc/$(cat mounting.pid)/fd | grep work/pipe"
    kill $(cat mounting.pid)
  `);

  expect(await guest.refused("outcome_of mounting")).toContain("interrupted");
  await guest.sh("closed");
});

test("a hung mount that was detached does not block --eject", async () => {
  const disk = await guest.sh("formatted_disk mkfs.vfat");
  await guest.sh(`
    mount_fuse
    cd /mnt/fuse
    hold sleep 300
    cd /work
    echo "kill $HOLDER" >>undo
    freeze_fuse
    umount -lc /mnt/fuse
  `);

  expect(await guest.sh(`${SOON} stc-umount --eject ${disk}`)).toContain("safe to remove");
});

test.each(["daemon-reload", "daemon-reexec"])(
  "a %s that outlasts every time limit does not fail a waiting job",
  async (verb) => {
    await guest.sh(`
      systemd-run -q --no-block -G -u gate -p Type=oneshot sh -c 'until test -e /work/go; do sleep 0.2; done'
      export SYSTEMD_BUS_TIMEOUT=6
      in_background direct stc-mount -T -p After=gate.service /mnt/a
      export DBUS_SYSTEM_BUS_ADDRESS=unix:path=/run/dbus/system_bus_socket
      in_background by-bus stc-mount -T -p After=gate.service /mnt/b
    `);

    await guest.sh(`
      await has_job mnt-a
      await has_job mnt-b
      generator=/etc/systemd/system-generators/slow
      echo "rm -f $generator" >>undo
      printf '%s\\n' '#!/bin/sh' 'sleep 15' | install -D /dev/stdin $generator
      SYSTEMD_BUS_TIMEOUT=90 systemctl ${verb}
      rm $generator
      touch go

      outcome_of direct
      outcome_of by-bus
      mounted /mnt/a
      mounted /mnt/b
    `);
  },
);

test("NFS lines: bg, a missing export, and a server that stops", async () => {
  const device = await guest.sh(`
    image local.img
    loop local.img
  `);
  await guest.sh(`
    echo 'systemctl start nfs-server; umount -fl /mnt/*; exportfs -ua; systemctl stop nfs-server' >>undo
    mkdir srv
    echo in >srv/f
    export_nfs
    cat >table <<END
    localhost:/work/srv/ /mnt/a nfs bg,vers=3,nolock
    localhost:/work/none /mnt/b nfs vers=3,nolock
    t /mnt/c tmpfs
    END
  `);

  expect(await guest.refused("stc-mount -a --fstab=table")).toMatch(/table:2: .* has no export \/work\/none/);
  await guest.sh(`
    sed -i 2d table
    await mounted /mnt/a
  `);
  expect(await guest.sh("cat /mnt/a/f")).toBe("in");
  const again = await guest.json("stc-mount -a --json=short --fstab=table");
  expect(again.map(({ changed }) => changed)).toEqual([false, false]);

  await guest.sh(`
    systemctl stop nfs-server
    ${SOON} stc-mount ${device} /mnt/d
    ${SOON} stc-umount ${device}
  `);
  expect(await guest.refused(`${SOON} stc-mount --fstab=table /mnt/a`)).toContain("/mnt/a did not answer");
  expect(await guest.run(`${SOON} stc status /mnt/a`)).toMatchObject({
    status: 3,
    stdout: expect.stringContaining("unresponsive"),
  });

  await guest.sh(`
    stc-umount --lazy /mnt/a
    sed -i s/vers=3,nolock/vers=4/ table
  `);
  expect(await guest.sh(`${SOON} stc-mount -a --fstab=table`)).toContain("Queued the job for mnt-a.mount");
  await guest.sh(`
    export_nfs
    await mounted /mnt/a
    stc-umount /mnt/a
  `);
});

test("Samba lines: a password in systemd's own unit, a wrong one, and a missing share", async () => {
  await guest.sh(`
    echo 'umount -fl /mnt/*; systemctl stop smbd' >>undo
    mkdir -m 777 srv
    echo in >srv/f
    printf '%s\\n' [home] 'path = /work/srv' | start_samba
    printf '%s\\n' right right | smbpasswd -sa alice
    printf '%s\\n' username=alice password=right >credentials
  `);
  await guest.sh(
    addToFstab(
      "//localhost/home /mnt/a cifs username=alice,password=right,noauto",
      "//localhost/home /mnt/b cifs username=alice,password=wrong,noauto",
    ),
  );

  expect(await guest.refused("stc-mount /mnt/b")).toMatch(/Permission denied|STATUS_LOGON_FAILURE/);

  const said = await guest.sh(`
    stc-mount --dry-run /mnt/a 2>&1
    stc-mount --json=short /mnt/a 2>&1
    stc-mount /mnt/a 2>&1
  `);
  expect(said).toMatch(/already mounted.*$/);
  expect(said).not.toContain("right");
  expect(await guest.sh("cat /mnt/a/f")).toBe("in");

  const noShare = await guest.refused("stc-mount -o credentials=/work/credentials //localhost/none /mnt/c");
  expect(noShare).toMatch(/has no share /);
  await guest.sh("stc-umount /mnt/a");
});
