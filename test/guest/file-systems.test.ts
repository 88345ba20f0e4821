import { expect, test } from "vitest";
import { addToFstab, guest, needs } from "./guest.ts";

async function expectAliceToWrite() {
  await guest.sh("as_alice touch /mnt/x/f");
  expect(await guest.sh("stat -c %U /mnt/x/f")).toBe("alice");
}

async function checkOwner(_type: string, format: string) {
  await guest.sh(`
    truncate -s 16M data.img
    ${format} data.img

    stc-mount --owner=alice data.img /mnt/x
  `);

  await expectAliceToWrite();
  await guest.sh(`
    stc-umount data.img
    clean
  `);
}

test.each([
  ["vfat", "mkfs.vfat"],
  ["ntfs", "mkntfs -FQ"],
  ["udf", "mkudffs"],
])("--owner lets the user write to %s", checkOwner);

test("--owner lets the user write to exfat", needs("exfat"), () => checkOwner("exfat", "mkfs.exfat"));

test("--owner works on ntfs3, or the lack of that driver is named", needs("ntfs3"), async () => {
  const mount = "stc-mount -q -t ntfs3 --owner=alice windows.img /mnt/x";
  await guest.sh(`
    truncate -s 16M windows.img
    mkntfs -FQ windows.img
  `);

  // Not every Debian kernel has the driver.
  const hasDriver = (await guest.run("modinfo ntfs3")).status === 0;
  if (!hasDriver) return expect(await guest.refused(mount)).toContain("no driver for ntfs3");
  await guest.sh(mount);
  await expectAliceToWrite();
});

test("--owner works on iso9660", async () => {
  await guest.sh(`
    mkdir files
    echo in >files/f
    genisoimage -quiet -V DISC -o disc.img files

    stc-mount --owner=alice disc.img
  `);

  expect(await guest.sh("as_alice cat $MEDIA/DISC/f")).toBe("in");
  expect(await guest.sh("stat -c %U $MEDIA/DISC/f")).toBe("alice");
});

test("a two-disk btrfs is mounted by one disk, bound to neither, and unmounted by the other", async () => {
  await guest.sh("truncate -s 200M first.img second.img");
  const [first, second] = [await guest.sh("loop first.img"), await guest.sh("loop second.img")];
  await guest.sh(`
    mkfs.btrfs -q -L POOL -d raid1 ${first} ${second}
    settle

    stc-mount --bind-device ${first}
    mounted $MEDIA/POOL
  `);

  expect(await guest.sh("show $MEDIA/POOL BindsTo")).toBe("");
  await guest.sh(`
    stc-mount --json=short ${second} | grep '"changed":false'
    stc-umount ${second}
    clean

    stc-mount LABEL=POOL
    stc-umount LABEL=POOL
    clean
  `);
});

test("a device is checked through systemd-fsck@, whose words explain a failure", async () => {
  const device = await guest.sh(`
    image damaged.img DAMAGED
    damage_root_inode damaged.img
    loop damaged.img
  `);

  expect(await guest.refused(`stc-mount ${device}`)).toMatch(/check failed \(systemd-fsck@[\s\S]*RUN fsck MANUALLY/);
  expect(await guest.sh("systemctl --failed --no-legend")).toBe("");
  await guest.sh("clean");

  // Status 1 of e2fsck means that it has corrected errors.
  expect(await guest.run(`e2fsck -fy ${device}`)).toMatchObject({ status: 1 });
  await guest.sh(`
    settle
    stc-mount ${device}
  `);
});

test("a bad option is explained in the kernel's words, from this run only", async () => {
  const device = await guest.sh(`
    image data.img
    loop data.img
  `);

  const first = await guest.refused(`stc-mount -q -o first ${device} /mnt/x`);
  const second = await guest.refused(`stc-mount -q -o second ${device} /mnt/x`);

  expect(first).toContain("Unknown parameter 'first'");
  expect(second).toContain("'second'");
  expect(second).not.toContain("'first'");
  await guest.sh(`stc-mount ${device} /mnt/x`);
});

test("a hibernated NTFS gets its remedy", async () => {
  await guest.sh(`
    truncate -s 16M windows.img
    mkntfs -FQ windows.img
    printf hibr >hiberfil.sys
    truncate -s +8192 hiberfil.sys
    ntfscp windows.img hiberfil.sys hiberfil.sys
  `);

  expect(await guest.run("stc-mount windows.img /mnt/x")).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(/mounted read-only[\s\S]*hibernated[\s\S]*Fast Startup/),
  });
});

test("a missing helper names its package", async () => {
  const error = await guest.refused("stc-mount -t glusterfs localhost:/v /mnt/x");

  expect(error).toContain("Install the package glusterfs-client");
});

test("x-systemd.device-timeout ends the wait for a device", async () => {
  const error = await guest.refused("timeout 60 stc-mount -o x-systemd.device-timeout=2 LABEL=never /mnt/x");

  expect(error).toContain("did not appear in time");
  await guest.sh("clean");
});

test("a path that fstab or a unit file holds is not taken", async () => {
  await guest.sh(`
    echo 'rm /etc/systemd/system/mnt-u.mount' >>undo
    printf '%s\\n' [Mount] What=old Type=tmpfs >/etc/systemd/system/mnt-u.mount
  `);
  await guest.sh(addToFstab("old /mnt/f tmpfs noauto"));

  expect(await guest.refused("stc-mount -T /mnt/f")).toContain("held by an entry in /etc/fstab");
  expect(await guest.refused("stc-mount -T /mnt/u")).toContain("held by the unit file /etc/systemd/system/mnt-u.mount");
});

test("NFS is passed through, gets network ordering, and can be forced off a server that is gone", async () => {
  await guest.sh(`
    echo 'exportfs -ua; systemctl stop nfs-server' >>undo
    mkdir srv
    echo in >srv/f
    export_nfs

    stc-mount -t nfs -o vers=3,nolock localhost:/work/srv /mnt/x
  `);

  expect(await guest.sh("cat /mnt/x/f")).toBe("in");
  expect(await guest.sh("show /mnt/x After")).toContain("network-online.target");
  await guest.sh(`
    systemctl stop nfs-server
    timeout 100 stc-umount --force localhost:/work/srv
    not mounted /mnt/x
    clean
  `);
});

test("a share is passed through, and --owner holds on cifs", async () => {
  await guest.sh(`
    echo 'umount -fl /mnt/x; systemctl stop smbd' >>undo
    mkdir -m 777 srv
    start_samba <<END
    [global]
    map to guest = bad user
    [pub]
    path = /work/srv
    guest ok = yes
    read only = no
    force user = root
    END

    stc-mount --owner=alice -o guest //localhost/pub /mnt/x
  `);

  await expectAliceToWrite();
  await guest.sh(`
    stc-umount //localhost/pub
    clean
  `);
});

test("sshfs takes HOST: as it is", async () => {
  await guest.sh(`
    systemctl start ssh

    stc-mount -t fuse.sshfs localhost: /mnt/x
    test -d /mnt/x/.ssh
  `);

  expect(await guest.sh("show /mnt/x After")).toContain("network-online.target");
  await guest.sh(`
    stc-umount localhost:
    clean
  `);
});
