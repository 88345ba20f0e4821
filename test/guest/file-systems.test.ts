import { expect, test } from "vitest";
import { guest } from "./guest.ts";

const AS_ALICE = "setpriv --reuid=alice --regid=alice --clear-groups";

test.each([
  ["vfat", "mkfs.vfat a.img"],
  ["exfat", "mkfs.exfat a.img"],
  ["ntfs", "mkntfs -FQ a.img"],
  ["udf", "mkudffs a.img"],
])("--owner lets the user write to %s", async (_type, format) => {
  await guest.sh(`truncate -s 16M a.img; ${format}; stc-mount --owner=alice a.img /mnt/x`);
  expect(await guest.sh(`${AS_ALICE} touch /mnt/x/f; stat -c %U /mnt/x/f; stc-umount -q a.img; clean`)).toBe("alice");
});

test("--owner works on ntfs3, or the lack of that driver is named", async () => {
  const mounting = "truncate -s 16M a.img; mkntfs -FQ a.img >&2; stc-mount -q -t ntfs3 --owner=alice a.img /mnt/x";
  if ((await guest.run("modinfo ntfs3")).status !== 0)
    expect(await guest.refused(mounting)).toContain("no driver for ntfs3");
  else expect(await guest.sh(`${mounting}; ${AS_ALICE} touch /mnt/x/f; stat -c %U /mnt/x/f`)).toBe("alice");
});

test("--owner works on iso9660", async () => {
  await guest.sh("mkdir d; echo in >d/f; genisoimage -quiet -V DISC -o a.img d; stc-mount --owner=alice a.img");
  expect(await guest.sh(`${AS_ALICE} cat $MEDIA/DISC/f; stat -c %U $MEDIA/DISC/f`)).toBe("in\nalice");
});

test("a two-disk btrfs is mounted by one disk, bound to neither, and unmounted by the other", async () => {
  await guest.sh(`truncate -s 200M a.img b.img; A=$(loop a.img); B=$(loop b.img); mkfs.btrfs -q -L POOL -d raid1 $A $B; settle
    stc-mount --bind-device $A; test -z "$(show $MEDIA/POOL BindsTo)"
    stc-mount --json=short $B | grep '"changed":false'; stc-umount $B; clean
    stc-mount LABEL=POOL; stc-umount LABEL=POOL; clean`);
});

test("a device is checked through systemd-fsck@, whose words explain a failure", async () => {
  const device = await guest.sh(
    "image a.img L; printf 'clri <2>\\nssv state 2\\n' | debugfs -w -f - a.img >&2; loop a.img",
  );
  expect(await guest.refused(`stc-mount ${device}`)).toMatch(/check failed \(systemd-fsck@[\s\S]*RUN fsck MANUALLY/);
  await guest.sh(
    `clean; test -z "$(systemctl --failed --no-legend)"; e2fsck -fy ${device} || true; settle; stc-mount ${device}`,
  );
});

test("a bad option is explained in the kernel's words, from this run only", async () => {
  await guest.sh("image a.img; loop a.img >dev");
  expect(await guest.refused("stc-mount -q -o first $(cat dev) /mnt/x")).toContain("Unknown parameter 'first'");
  const second = await guest.refused("stc-mount -q -o second $(cat dev) /mnt/x");
  expect([second.includes("'first'"), second.includes("'second'")]).toEqual([false, true]);
  await guest.sh("stc-mount $(cat dev) /mnt/x");
});

test("a hibernated NTFS gets its remedy", async () => {
  await guest.sh(
    `truncate -s 16M a.img; mkntfs -FQ a.img; { printf hibr; head -c 8192 /dev/zero; } >h; ntfscp a.img h hiberfil.sys`,
  );
  expect((await guest.run("stc-mount a.img /mnt/x")).stderr).toMatch(
    /mounted read-only[\s\S]*hibernated[\s\S]*Fast Startup/,
  );
});

test("a missing helper names its package", async () => {
  expect(await guest.refused("stc-mount -t glusterfs localhost:/v /mnt/x")).toContain(
    "install the package glusterfs-client",
  );
});

test("x-systemd.device-timeout ends the wait for a device", async () => {
  const error = await guest.refused("timeout 60 stc-mount -o x-systemd.device-timeout=2 LABEL=never /mnt/x");
  expect(error).toContain("did not appear in time");
  await guest.sh("clean");
});

test("a path that fstab or a unit file holds is not taken", async () => {
  await guest.sh(`cp /etc/fstab fstab; echo 'cp /work/fstab /etc; rm /etc/systemd/system/mnt-u.mount; systemctl daemon-reload' >undo
    echo 'old /mnt/f tmpfs noauto' >>/etc/fstab; printf '[Mount]\\nWhat=old\\nType=tmpfs\\n' >/etc/systemd/system/mnt-u.mount
    systemctl daemon-reload`);
  expect(await guest.refused("stc-mount -T /mnt/f")).toContain("held by an entry in /etc/fstab");
  expect(await guest.refused("stc-mount -T /mnt/u")).toContain("held by the unit file /etc/systemd/system/mnt-u.mount");
});

test("NFS is passed through, gets network ordering, and can be forced off a server that is gone", async () => {
  await guest.sh(`echo 'exportfs -ua; systemctl stop nfs-server' >undo; mkdir srv; echo in >srv/f
    systemctl start nfs-server; exportfs -o ro,fsid=7,no_subtree_check localhost:/work/srv
    stc-mount -t nfs -o vers=3,nolock localhost:/work/srv /mnt/x`);
  expect(await guest.sh("cat /mnt/x/f; show /mnt/x After")).toMatch(/^in\n.*network-online.target/);
  await guest.sh(
    "systemctl stop nfs-server; timeout 100 stc-umount --force localhost:/work/srv; not mounted /mnt/x; clean",
  );
});

test("a share is passed through, and --owner holds on cifs", async () => {
  await guest.sh(`echo 'stc-umount /mnt/x; systemctl stop smbd' >undo; mkdir -m 777 srv
    printf '[global]\\nmap to guest = bad user\\n[pub]\\npath = /work/srv\\nguest ok = yes\\nread only = no\\nforce user = root\\n' >/etc/samba/smb.conf
    systemctl start smbd; await grep -i :01BD /proc/net/tcp /proc/net/tcp6
    stc-mount --owner=alice -o guest //localhost/pub /mnt/x`);
  expect(await guest.sh(`${AS_ALICE} touch /mnt/x/f; stat -c %U /mnt/x/f; stc-umount -q //localhost/pub; clean`)).toBe(
    "alice",
  );
});

test("sshfs takes HOST: as it is", async () => {
  await guest.sh("systemctl start ssh; stc-mount -t fuse.sshfs localhost: /mnt/x; test -d /mnt/x/.ssh");
  expect(await guest.sh("show /mnt/x After; stc-umount -q localhost:; clean")).toContain("network-online.target");
});
