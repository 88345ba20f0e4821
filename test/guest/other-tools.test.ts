import { beforeEach, expect, test } from "vitest";
import { guest } from "./guest.ts";

// What generated sequences have found where stc meets mounts that mount(8) has made, or has taken away.

const VAULT = "/dev/loop44";

beforeEach(() => guest.sh("begin_sequence"));

test.each([[""], ["--read-only"]])("a volume that a bind keeps open closes when the bind goes %s", async (flag) => {
  await guest.sh(`
    stc-mount ${flag} --key-file=/work/key ${VAULT} /mnt/a
    mount --mkdir --bind /mnt/a /mnt/b
  `);

  expect(await guest.sh("stc-umount /mnt/a 2>&1")).toContain("stays open");

  await guest.sh(`
    ls /mnt/b
    umount /mnt/b
    await sh -c 'dmsetup ls | grep -q "No devices"'
    await sh -c 'test "$(losetup --associated /work/vault.img | wc -l)" = 1'
  `);
});

test("a place can be used after mount(8), while a service still names its unit", async () => {
  await guest.sh(`
    mount --mkdir /dev/loop41 /mnt/b
    systemctl start needs@mnt-b
    stc-mount --replace -t tmpfs tmpfs /mnt/b
  `);

  expect(await guest.sh("findmnt -no FSTYPE /mnt/b")).toBe("tmpfs");
});

test("a mount on top of a tree of mounts goes first, and the tree is named", async () => {
  await guest.sh(`
    stc-mount -t tmpfs tmpfs /mnt/a
    mount --mkdir -t tmpfs tmpfs /mnt/a/in
    mount /dev/loop41 /mnt/a
  `);

  expect(await guest.sh("stc-umount -R /mnt/a 2>&1")).toMatch(/hid these mounts, which stay.*\/mnt\/a\/in/s);

  await guest.sh(`
    mountpoint /mnt/a/in
    stc-umount -R /mnt/a
    not mountpoint /mnt/a
  `);
});

test("a bind of a folder of a tmpfs is not a new tmpfs", async () => {
  await guest.sh(`
    stc-mount -t tmpfs tmpfs /mnt/a
    mkdir /mnt/a/sub
    mount --mkdir --bind /mnt/a/sub /mnt/b
  `);

  expect(await guest.run("stc-mount -t tmpfs tmpfs /mnt/b")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("the directory /sub"),
  });
});

test("a dry run knows that a line of fstab holds a place after umount(8)", async () => {
  await guest.sh(`
    stc-mount -t tmpfs tmpfs /mnt/b
    stc-mount --persist -t tmpfs tmpfs /mnt/b
    umount /mnt/b
  `);

  expect(await guest.run("stc-mount --dry-run -o bind /work/folder /mnt/b")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("is held by an entry in /etc/fstab"),
  });
});

test("a mount that umount(8) has taken away stays away when something is mounted below it", async () => {
  await guest.sh(`
    stc-mount --persist -t tmpfs tmpfs /mnt/a/in
    stc-mount -o bind /work/folder /mnt/a
    umount /mnt/a
    stc-mount --replace --persist /work/photos.img /mnt/a/in
  `);

  expect((await guest.run("mountpoint /mnt/a")).stdout).toContain("is not a mountpoint");
});

test.each(["--replace", "--replace --persist"])("%s leaves a place alone at which a mount is hidden", async (flags) => {
  await guest.sh(`
    stc-mount /dev/loop41 /mnt/a/in
    stc-mount -t tmpfs tmpfs /mnt/a
    mount --mkdir --bind /work/folder /mnt/a/in
  `);

  expect(await guest.run(`stc-mount ${flags} /work/photos.img /mnt/a/in`)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("hidden by the one on /mnt/a"),
  });
  await guest.sh("test /mnt/a/in -ef /work/folder");
});

test("--all --replace adds an option of the file system to a mount that mount(8) has made", async () => {
  await guest.sh(`
    mount /dev/loop41 /mnt/a
    set_fstab_line '/dev/loop41 /mnt/a ext4 noexec,commit=7 0 0'
    stc-mount --all --replace
  `);

  expect(await guest.sh("findmnt --noheadings --output=OPTIONS /mnt/a")).toBe("rw,noexec,relatime,commit=7");
});

test("--all --replace takes an automount away whose line no longer asks for one", async () => {
  await guest.sh(`
    stc-mount /work/photos.img /mnt/b
    set_fstab_line '/dev/loop41 /mnt/b ext4 x-systemd.automount,nofail 0 0'
    stc-mount --all --replace
    armed /mnt/b
    set_fstab_line '/dev/loop41 /mnt/b ext4 noexec 0 0'
    stc-mount --all --replace
  `);

  expect(await guest.sh("findmnt --noheadings --output=FSTYPE /mnt/b")).toBe("ext4");
});

test("stc-umount -R unloads the unit of a mount below that umount(8) has taken", async () => {
  await guest.sh(`
    stc-mount -t tmpfs tmpfs /mnt/a/in
    systemctl start needs@mnt-a-in
    umount /mnt/a/in
    stc-mount /dev/loop41 /mnt/a
    test -e /run/systemd/transient/mnt-a-in.mount
    stc-umount -R /mnt/a
  `);

  expect(await guest.sh("ls /run/systemd/transient")).not.toContain("mnt-a");
});

test("an automount warns of an option that another mount of its file system decides", async () => {
  await guest.sh("mount /work/photos.img /mnt/a");

  const { stderr } = await guest.run("stc-mount -A -o commit=7 /work/photos.img /mnt/b");

  expect(stderr).toContain("commit=7 may have no effect at /mnt/b: its file system is also mounted at /mnt/a");
});

test("a dry run of --replace plans the check of an image that only the old mount uses", async () => {
  await guest.sh("mount -o commit=7 /work/photos.img /mnt/a");

  const planned = await guest.sh("stc-mount --dry-run --json=short --replace /work/photos.img /mnt/a");

  expect(planned).toContain("stc-fsck-mnt-a.service");
});
