import { expect, test } from "vitest";
import { addToFstab, guest, LONG, stick } from "./guest.ts";

/** A FUSE mount at /mnt/fuse with an image on it. `freeze` stops its daemon. */
const FUSE = `truncate -s 48M f.ntfs; mkntfs -FQq f.ntfs 2>/dev/null; mkdir /mnt/fuse; ntfs-3g $PWD/f.ntfs /mnt/fuse; pgrep -n ntfs-3g >daemon
  echo 'kill -CONT $(cat /work/daemon)' >undo; image /mnt/fuse/a.img far; freeze() { kill -STOP $(cat daemon); sleep 2; }`;

const soon = (command) => `timeout -s KILL 60 ${command}`;

test("a hung FUSE mount blocks no command about another disk", async () => {
  await guest.sh(`${FUSE}; image b.img near; loop b.img >dev; stc-mount -A /mnt/fuse/a.img /mnt/idle; mkdir -p /mnt/fuse/d/in; stc-mount -T /mnt/fuse/d/in
    printf '%s\\n' 't /mnt/fuse/other tmpfs noauto' 'LABEL=near /mnt/x ext4' >table; echo 'v /mnt/fuse/a.img none' >/etc/crypttab
    printf '[Filesystem %s]\\nFilesystemDevice=%s\\nFilesystemMountPath=%s\\n' far /mnt/fuse/a.img /mnt/fuse/m near $(cat dev) /mnt/x >/etc/stc.conf; freeze`);
  const commands = [
    "stc-mount $(cat dev)",
    "stc-mount --list",
    "stc status $(cat dev)",
    "stc-umount $(cat dev)",
    "stc-mount --fstab=table /mnt/x",
    "stc-umount LABEL=near",
    "stc-mount -a --fstab=table",
    "stc list",
    "stc stop near",
    "stc start near",
    "stc-umount b.img",
  ];
  for (const command of commands) await guest.sh(soon(command));
  expect(await guest.sh(soon("stc status"))).toMatch(/\/mnt\/fuse +unresponsive/);
});

test("a command about the hung mount says so, and an interrupt ends it at once", LONG, async () => {
  await guest.sh(
    `${FUSE}; echo '/mnt/fuse/a.img /mnt/x ext4' >table; mkfifo pipe; printf secret >key; truncate -s 32M c.img; luks c.img; freeze`,
  );
  for (const command of [
    "stc-mount /mnt/fuse/a.img /mnt/x",
    "stc-mount -T /mnt/fuse/new",
    "stc-umount /mnt/fuse/a.img",
    "stc dissect /mnt/fuse/a.img",
  ])
    expect(await guest.refused(soon(command))).toContain("/mnt/fuse, which did not answer within 10 s");
  expect((await guest.run(soon("stc verify --fstab=table"))).stderr).toMatch(/table:1: .*did not answer/);
  const interrupted = (command, sign) => guest.refused(`${command} & await ${sign}; kill $!; wait $!`);
  expect(await interrupted("stc-mount /mnt/fuse/a.img /mnt/x", "pgrep -P $! -x stat")).toContain("interrupted");
  expect(await interrupted("stc-mount --key-file=pipe c.img", `sh -c "ls -l /proc/$!/fd | grep work/pipe"`)).toContain(
    "interrupted",
  );
  await guest.sh("closed");
});

test("a hung mount that was detached does not block --eject", async () => {
  const device = await stick("a", "mkfs.vfat");
  await guest.sh(
    `${FUSE}; cd /mnt/fuse; hold sleep 300; cd /work; echo "kill $HOLDER" >>undo; freeze; umount -lc /mnt/fuse`,
  );
  expect(await guest.sh(soon(`stc-umount --eject ${device}`))).toContain("safe to remove");
});

test.each(["daemon-reload", "daemon-reexec"])(
  "a %s that outlasts every time limit does not fail a waiting job",
  async (verb) => {
    await guest.sh(`G=/etc/systemd/system-generators; mkdir -p $G; echo "rm -f $G/slow" >undo
    systemd-run -q --no-block -G -u gate -p Type=oneshot sh -c 'until test -e /work/go; do sleep 1; done'
    export SYSTEMD_BUS_TIMEOUT=6; stc-mount -T -p After=gate.service /mnt/a & A=$!
    DBUS_SYSTEM_BUS_ADDRESS=unix:path=/run/dbus/system_bus_socket stc-mount -T -p After=gate.service /mnt/b & B=$!
    await sh -c 'systemctl list-jobs | grep -c mnt- | grep -x 2'; printf '#!/bin/sh\\nsleep 15\\n' >$G/slow; chmod +x $G/slow
    SYSTEMD_BUS_TIMEOUT=90 systemctl ${verb}; rm $G/slow; touch go; wait $A; wait $B; mounted /mnt/a; mounted /mnt/b`);
  },
);

const NFS = `echo 'systemctl start nfs-server; umount -fl /mnt/*; exportfs -ua; systemctl stop nfs-server' >undo; mkdir srv; echo in >srv/f
  systemctl start nfs-server; exportfs -o ro,fsid=7,no_subtree_check localhost:/work/srv`;

test("NFS lines: bg, a missing export, and a server that stops", LONG, async () => {
  await guest.sh(`${NFS}; image a.img; loop a.img >dev
    printf '%s\\n' 'localhost:/work/srv/ /mnt/a nfs bg,vers=3,nolock' 'localhost:/work/none /mnt/b nfs vers=3,nolock' 't /mnt/c tmpfs' >table`);
  expect(await guest.refused("stc-mount -a --fstab=table")).toMatch(/table:2: [\s\S]*(access denied|No such file)/);
  expect(
    await guest.sh(
      "sed -i 2d table; await mounted /mnt/a; cat /mnt/a/f; stc-mount -a --json=short --fstab=table | jq -c 'map(.changed)'",
    ),
  ).toBe("in\n[false,false]");

  await guest.sh(`systemctl stop nfs-server; ${soon("stc-mount $(cat dev) /mnt/d")}; ${soon("stc-umount $(cat dev)")}`);
  expect(await guest.refused(soon("stc-mount --fstab=table /mnt/a"))).toContain("/mnt/a did not answer");
  expect(await guest.run(soon("stc status /mnt/a"))).toMatchObject({
    status: 3,
    stdout: expect.stringContaining("unresponsive"),
  });
  const queued = await guest.sh(
    `stc-umount -q --lazy /mnt/a; sed -i s/vers=3,nolock/vers=4/ table; ${soon("stc-mount -a --fstab=table")}`,
  );
  expect(queued).toContain("Queued the job for mnt-a.mount");
  await guest.sh(
    "systemctl start nfs-server; exportfs -o ro,fsid=7,no_subtree_check localhost:/work/srv; await mounted /mnt/a; stc-umount /mnt/a",
  );
});

test("Samba lines: a password in systemd's own unit, a wrong one, and a missing share", async () => {
  await guest.sh(`echo 'umount -fl /mnt/*; systemctl stop smbd' >undo; mkdir -m 777 srv; echo in >srv/f
    printf '[home]\\npath = /work/srv\\n' >/etc/samba/smb.conf; printf 'right\\nright\\n' | smbpasswd -sa alice
    systemctl start smbd; await grep -i :01BD /proc/net/tcp /proc/net/tcp6; printf 'username=alice\\npassword=right\\n' >credentials
    ${addToFstab("//localhost/home /mnt/a cifs username=alice,password=right,noauto", "//localhost/home /mnt/b cifs username=alice,password=wrong,noauto")}`);
  expect(await guest.refused("stc-mount /mnt/b")).toMatch(/Permission denied|STATUS_LOGON_FAILURE/);
  const said = await guest.sh(
    "stc-mount --dry-run /mnt/a; stc-mount --json=short /mnt/a; stc-mount /mnt/a; cat /mnt/a/f",
  );
  expect([said, said.includes("right")]).toEqual([expect.stringMatching(/already mounted.*\nin$/), false]);
  expect(await guest.refused("stc-mount -o credentials=/work/credentials //localhost/none /mnt/c")).toMatch(
    /No such file|BAD_NETWORK_NAME/,
  );
  await guest.sh("stc-umount /mnt/a");
});
