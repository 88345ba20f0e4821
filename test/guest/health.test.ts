import { expect, test } from "vitest";
import { checkOf } from "../faults/table.ts";
import { blocks } from "./docs.ts";
import { addToFstab, guest } from "./guest.ts";

test("every command agrees on a file system that went read-only, and restart brings its service and its bind back", async () => {
  const disk = await guest.sh(`
    expect_faults
    mount_kind ext4
    mount --mkdir --bind /mnt/ext4 /mnt/bound
    systemd-run -q -u reader -p RequiresMountsFor=/mnt/ext4 sleep infinity
    echo systemctl stop reader >>undo
    damage_kind ext4
    cat ext4.disks
  `);

  expect(await guest.sh("stc status")).toMatch(
    /^WHERE.*\n\/mnt\/bound +broken .*\n {2}It went read-only after an error, since 20/,
  );
  expect(await guest.sh("stc is-failed")).toBe("/mnt/bound\n/mnt/ext4");
  expect(await guest.run("stc is-active /mnt/ext4")).toMatchObject({ status: 3, stdout: "failed" });
  expect(await guest.json("stc-mount --list --json=short")).toContainEqual(
    expect.objectContaining({ node: disk, state: "broken" }),
  );
  expect(await guest.refused(`stc-mount ${disk} /mnt/ext4`)).toContain("Run: stc restart /mnt/ext4");

  await guest.sh(`
    stc restart /mnt/ext4
    touch /mnt/{ext4,bound}/new
    systemctl is-active reader
    stc check
  `);
});

test("a file system that its check cannot repair stays readable", async () => {
  await guest.sh(`
    expect_faults
    mount_kind ext4
    damage_kind ext4
    printf '#!/bin/sh\\necho UNEXPECTED INCONSISTENCY; exit 4' >/usr/local/sbin/fsck.ext4
    chmod +x /usr/local/sbin/fsck.ext4
  `);

  expect(await guest.refused("stc restart /mnt/ext4")).toMatch(
    /back at \/mnt\/ext4, read-only[\s\S]*UNEXPECTED INCONSISTENCY/,
  );

  expect(await guest.sh("cat /mnt/ext4/who")).toBe("ext4");
  expect(await checkOf("/mnt/ext4")).toEqual({ status: 2, codes: ["read-only"] });
  await guest.sh(`
    rm /usr/local/sbin/fsck.ext4
    stc restart /mnt/ext4
    works ext4
  `);
});

test("what the administrator has chosen is no trouble, and a line that is not mounted is one", async () => {
  await guest.sh(`
    for name in ro idle snapshot remounted; do image $name.img; done
    stc-mount -o ro ro.img /mnt/ro
    stc-mount -A idle.img /mnt/idle
    stc-mount -A LABEL=absent /mnt/waits
    stc-mount --ephemeral snapshot.img /mnt/snapshot
    stc-mount remounted.img /mnt/remounted
    mount --mkdir --bind /mnt/remounted /mnt/bound
    mount -o remount,ro /mnt/remounted
  `);
  await guest.sh(addToFstab("LABEL=shelved /mnt/shelved ext4 noauto 0 0"));
  expect(await checkOf("")).toEqual({ status: 0, codes: [] });
  expect(await guest.sh("stc status")).toMatch(/^\/mnt\/ro +mounted,ro /m);
  await guest.sh("idle /mnt/idle");

  await guest.sh(addToFstab("LABEL=lost /mnt/lost ext4 nofail 0 0"));

  expect(await guest.run("stc check")).toMatchObject({
    status: 2,
    stdout: expect.stringMatching(
      /^CRITICAL: 1 of \d+ mounts: \/mnt\/lost\ncritical: \/mnt\/lost is not mounted \(the disk \S+lost is not there\)/,
    ),
  });
  expect((await guest.run("stc check --no-such-flag")).status).toBe(3);
});

test("a thin pool that fills up needs attention, and then takes no writes", async () => {
  await guest.sh(`
    truncate -s 48M pool.img
    vgcreate -q thin $(loop pool.img)
    echo 'umount /mnt/thin; vgchange -an thin' >>undo
    lvcreate -qy -L 16M --errorwhenfull y --poolmetadataspare n -T thin/pool -V 64M -n data --config 'global/thin_check_executable=""'
    mkfs.ext2 -q /dev/thin/data
    stc-mount /dev/thin/data /mnt/thin
    stc check
    fill() { dd if=/dev/zero of=/mnt/thin/$1 bs=64k count=$2 conv=fsync status=none; }
    fill most $(dmsetup status thin-pool-tpool | awk -F '[ /]' '{ print 238 - $7 }')
  `);
  expect(await guest.run("stc check")).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/thin pool thin\/pool is 9\d% full/),
  });
  expect(await checkOf("/mnt/thin")).toEqual({ status: 3, codes: ["unknown"] });

  await guest.sh("not dd if=/dev/zero of=/mnt/thin/rest bs=1M count=4 conv=fsync status=none");

  expect(await guest.run("stc check")).toMatchObject({ status: 2, stdout: expect.stringContaining("is full") });
});

test("a mirrored volume that lacks a disk is degraded, and not dead", async () => {
  await guest.sh(`
    disks=($(plug_disk) $(plug_disk))
    vgcreate -q pair \${disks[@]}
    lvcreate -qy --type raid1 -m 1 --nosync -L 16M -n data pair
    mkfs.ext4 -q /dev/pair/data
    stc-mount /dev/pair/data /mnt/pair
    pull_disk \${disks[0]}
  `);

  expect(await checkOf("/mnt/pair")).toEqual({ status: 1, codes: ["degraded"] });
  await guest.sh("dd if=/dev/zero of=/mnt/pair/file count=1 conv=fsync status=none");
});

test("a kept automount works again when its disk is back, and names a key that no longer fits", async () => {
  await guest.sh(`
    expect_faults
    mount_kind fat --persist -A
    mount_kind volume --persist -A
    pull_kind fat
    await idle /mnt/fat
  `);
  expect(await checkOf("/mnt/fat")).toEqual({ status: 2, codes: ["missing"] });

  await guest.sh(`
    plug_kind fat
    works fat
    stc-umount /mnt/volume
    stc-mount /mnt/volume
    printf wrong >key
    hold ls /mnt/volume/
    echo "systemctl stop 'systemd-cryptsetup@*'" | cat - undo >first
    mv first undo
    await compgen -G '/run/systemd/ask-password/ask.*'
  `);

  expect(await checkOf("/mnt/volume")).toEqual({ status: 2, codes: ["waiting"] });
  const { stdout } = await guest.run("COLUMNS=80 NO_COLOR=1 terminal 'stc status --no-pager /mnt/volume'");
  expect(stdout).toMatch(/waiting for a passphrase[\s\S]*unlock[\s\S]*Failed to activate with key file/);
  // A unit's name or an option is one word, which is not cut so that it can be pasted.
  const tooLong = stdout.split("\r\n").filter((line) => line.length > 80 && !/\S{60}/.test(line));
  expect(tooLong).toEqual([]);
});

test("all of many mounts that hang are asked at once", async () => {
  await guest.sh(`
    mount_fuse
    for number in $(seq 30); do mount --mkdir --bind /mnt/fuse /mnt/same-$number; done
    freeze_fuse
  `);

  const { status, stdout } = await guest.run("stc check --json=short");

  // A mount that had not had its turn by the limit of the command would be "unknown".
  expect(status).toBe(2);
  expect(JSON.parse(stdout).troubles.map(({ code }) => code)).toEqual(Array(31).fill("unresponsive"));
});

test("stc monitor reports a mount that breaks and recovers, and lets an automount go idle", async () => {
  await guest.sh(`
    expect_faults
    mount_kind ext4
    image idle.img
    stc-mount -A --timeout-idle-sec=8s idle.img /mnt/idle
    in_background monitor stc monitor
    echo kill $(cat monitor.pid) >>undo
    ls /mnt/idle/
    await idle /mnt/idle

    damage_kind ext4
    await grep '^broken .* at /mnt/ext4 went read-only' monitor.stdout
    stc restart /mnt/ext4
    await grep '^recovered .* at /mnt/ext4' monitor.stdout
  `);
});

test("the timer of docs/troubleshooting.md alerts only when there is a trouble", async () => {
  const recipe = blocks("docs/troubleshooting.md").find((block) => block.includes("check-mounts.timer"));
  await guest.sh(`
    expect_faults
    mount_kind ext4
    printf '#!/bin/sh\\ncat >/work/mail' >/usr/local/sbin/mail
    chmod +x /usr/local/sbin/mail
    echo 'systemctl disable --now check-mounts.timer; rm /etc/systemd/system/check-mounts.*' >>undo
  `);
  await guest.sh(recipe);

  await guest.sh(`
    systemctl is-active check-mounts.timer
    systemctl start check-mounts.service
    test ! -e mail
    damage_kind ext4
    systemctl start check-mounts.service
  `);

  expect(await guest.sh("cat mail")).toContain("critical: /mnt/ext4 went read-only");
});
