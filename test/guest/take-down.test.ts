import { describe, expect, test } from "vitest";
import { guest, SYSTEMD } from "./guest.ts";

const TREE = `
  image outer.img
  stc-mount outer.img /mnt/x
  stc-mount -T /mnt/x/in
  echo precious >/mnt/x/in/file
`;

describe("-R of a mount that is in use", () => {
  test.each([
    ["a socket", "keep_busy /mnt/x socket", "socket socket-"],
    ["a mapped file", "keep_busy /mnt/x mapping", "mapped file mapped"],
    ["a loop device", "truncate -s 1M /mnt/x/a; loop /mnt/x/a", "/dev/loop"],
    [
      "a service with its own namespace",
      "systemd-run -qu user -p Type=exec -p PrivateTmp=yes sh -c 'cd /mnt/x; exec sleep 99'; echo systemctl stop user >>undo; await pgrep -x sleep",
      "sleep",
    ],
  ])("by %s is refused in a dry run too", async (_name, use, hold) => {
    await guest.sh(TREE);
    await guest.sh(use);

    expect(await guest.refused("stc-umount -R --dry-run /mnt/x")).toContain(hold);
    expect(await guest.refused("stc-umount -R /mnt/x")).toContain(hold);
    expect(await guest.sh("cat /mnt/x/in/file")).toBe("precious");
  });

  test("by something that no scan finds brings back a tmpfs, a bind, a volume and a service", async () => {
    await guest.sh(TREE);
    const before = await guest.sh(`
      secret_vault vault.img
      stc-mount --key-file=- vault.img /mnt/x/vault <key >&2
      mount --mkdir --bind /mnt/x/in /mnt/x/same
      systemd-run -q -u reader -p RequiresMountsFor=/mnt/x/vault sleep infinity
      echo systemctl stop reader >>undo
      keep_busy /mnt/x hidden
      mounts /mnt/x
    `);

    const { status, stdout, stderr } = await guest.run("stc-umount -R /mnt/x");

    expect({ status, stdout, stderr }).toMatchObject({
      status: 1,
      stdout: "",
      stderr: expect.stringContaining("in use"),
    });
    expect(await guest.sh("mounts /mnt/x")).toBe(before);
    expect(await guest.sh("cat /mnt/x/{in,same}/file")).toBe("precious\nprecious");
    await guest.sh(`
      systemctl is-active reader
      end_busy_processes
      stc-umount -R /mnt/x
      closed
      nothing_left "$(ls /run/stc/mounts)"
    `);
  });
});

test("a chroot's binds come down, and the machine's own mounts are neither touched nor named", async () => {
  const own = await guest.sh("findmnt -rno TARGET");

  const report = await guest.sh(`
    image system.img
    stc-mount -q system.img /mnt/x
    for folder in proc sys run; do mount --mkdir --rbind /$folder /mnt/x/$folder; done
    mount --mkdir --bind /dev /mnt/x/dev
    mount --bind /dev/pts /mnt/x/dev/pts
    mount --mkdir -t tmpfs tmp /mnt/x/tmp
    stc-umount -R /mnt/x
  `);

  expect(report.split("\n").filter((line) => !line.startsWith("Unmounted /mnt/x"))).toEqual([]);
  expect(new Set((await guest.sh("findmnt -rno TARGET")).split("\n"))).toEqual(new Set(own.split("\n")));
});

test("a disk is not unmounted under a virtual machine's image that is mounted from it, but with -R", async () => {
  await guest.sh(`
    image outer.img
    truncate -s 8M inner.img
    mkfs.ext4 -q inner.img
    stc-mount outer.img /mnt/disk
    qemu-img convert -O qcow2 inner.img /mnt/disk/vm.qcow2
    stc-mount /mnt/disk/vm.qcow2 /mnt/vm
    echo last >/mnt/vm/file
  `);

  expect(await guest.refused("stc-umount /mnt/disk")).toContain("/mnt/vm");

  await guest.sh(`
    stc-umount -R /mnt/disk
    stc-mount outer.img /mnt/disk
    stc-mount /mnt/disk/vm.qcow2 /mnt/vm
    grep last /mnt/vm/file
  `);
});

test("a virtual machine's image stays connected while another namespace has its file system", async () => {
  await guest.sh(`
    image inner.img
    qemu-img convert -O qcow2 inner.img vm.qcow2
    stc-mount vm.qcow2 /mnt/vm
    hold unshare --mount sh -c 'touch entered; until [ -e go ]; do sleep 0.2; done; echo late >/mnt/vm/file'
    await test -e entered

    stc-umount /mnt/vm
    touch go

    await closed
    stc-mount vm.qcow2 /mnt/vm
    grep late /mnt/vm/file
  `);
});

test("a raw image or a disk that QEMU has locked is refused, and a backing file only for writing", async () => {
  const disk = await guest.sh(`
    image base.img
    image raw.img
    image device.img
    qemu-img create -q -f qcow2 -F raw -b base.img top.qcow2
    disk=$(loop device.img)
    for image in "raw raw.img" "raw $disk" "qcow2 top.qcow2"; do
      hold qemu-io -c 'sleep 300000' -f $image
      echo kill $HOLDER >>undo
      await grep ":$(stat -c %i \${image#* }) 100 101" /proc/locks
    done
    echo $disk
  `);

  for (const source of ["raw.img", "--read-only raw.img", disk, "base.img"])
    expect(await guest.refused(`stc-mount ${source} /mnt/x`)).toContain("locked by a running machine");
  await guest.sh("stc-mount --read-only base.img /mnt/x");
  for (const flags of ["--replace", "--replace --dry-run"])
    expect(await guest.refused(`stc-mount ${flags} ${disk} /mnt/x`)).toContain("locked by a running machine");
});

test.each(["stc-mount --replace new.img", "stc restart"])(
  "%s keeps what a service saves in a tmpfs as it stops",
  async (command) => {
    await guest.sh(`
    image new.img
    stc-mount -T /mnt/x
    systemd-run -q -u saver -p RequiresMountsFor=/mnt/x -p 'ExecStop=touch /mnt/x/state' sleep infinity
    echo systemctl stop saver >>undo
  `);

    expect(await guest.refused(`${command} /mnt/x`)).toContain("the files in that tmpfs would be lost");

    await guest.sh(`
    test -e /mnt/x/state
    systemctl is-active saver
  `);
  },
);

describe("--forget of nested lines", () => {
  const NESTED = `
    cp /etc/fstab fstab
    echo 'cp /work/fstab /etc; systemctl daemon-reload' >>undo
    image outer.img
    stc-mount --persist outer.img /mnt/x
    stc-mount --persist -T /mnt/x/in
    echo precious >/mnt/x/in/file`;

  test("takes them in any order", async () => {
    await guest.sh(`
      ${NESTED}

      stc-umount --forget /mnt/x /mnt/x/in
      cmp fstab /etc/fstab
      clean
    `);
  });

  // systemd 262 no longer wants 16 MB free in /run for a reload. There, the sweeps make the reload fail.
  test.skipIf(SYSTEMD >= 262)("keeps a tmpfs if systemd will not reload", async () => {
    await guest.sh(`
      ${NESTED}
      cp /etc/fstab kept

      not with_free_in_run 8000 stc-umount --forget /mnt/x /mnt/x/in
      cmp kept /etc/fstab
      grep precious /mnt/x/in/file

      stc-umount --forget /mnt/x /mnt/x/in
      cmp fstab /etc/fstab
      clean
    `);
  });
});

test("a restart of items that fails leaves them mounted, on their layers", async () => {
  await guest.sh(`
    secret_vault vault.img
    printf '%s\\n' '[Filesystem data]' "FilesystemDevice=$(loop vault.img)" FilesystemMountPath=/mnt/x >/etc/stc.conf
    stc start --key-file=key data
    echo FilesystemOptions=bogus >>/etc/stc.conf

    not stc restart --key-file=key data

    mounted /mnt/x
  `);
});

test("mistakes in the flags are named before a key is asked for", async () => {
  await guest.sh("secret_vault vault.img");
  const mistakes = {
    "-p Bogus=1 vault.img /mnt/x": "Bogus",
    "-A --timeout-idle-sec=1 --automount-property=Bogus=1 vault.img /mnt/x": "Bogus",
    "-o x-systemd.mount-timeout=soon vault.img /mnt/x": "soon",
    "-o password=a vault.img /mnt/x": "readable by every user",
    "--owner=nobody-at-all vault.img /mnt/x": "no user",
    "vault.img key": "not a directory",
    "vault.img /": "root directory",
    "-p Bogus=1 smb://alice@127.0.0.1/files /mnt/x": "Bogus",
  };

  for (const [words, cause] of Object.entries(mistakes))
    expect(await guest.refused(`stc-mount --no-ask-password ${words}`)).toContain(cause);
});

test("the automount of a stick goes with it if its node was named, and waits for it if a tag was", async () => {
  await guest.sh(`
    disk=$(formatted_disk mkfs.ext4 -q -L BACKUP)
    stc-mount -A --collect $disk /mnt/node
    stc-mount -A LABEL=BACKUP /mnt/tag

    disconnect_disk $disk backup
    await not armed /mnt/node
    reconnect_disk backup

    test -d /mnt/tag/lost+found
  `);
});

test("a report that cannot be written does not fail a mount, but fails a dry run", async () => {
  await guest.sh(`
    stc-mount -T /mnt/x >/dev/full
    not stc-umount --dry-run /mnt/x >/dev/full
    stc-umount --json=short /mnt/x >/dev/full
    not mounted /mnt/x
  `);
});

test("two images are told apart by inode numbers above 2^53", async () => {
  await guest.sh(`
    mkdir upper work
    mount --mkdir -t tmpfs lower /mnt/lower
    for name in a b; do truncate -s 4M /mnt/lower/$name.img; done
    for name in a b; do mkfs.ext4 -q /mnt/lower/$name.img; done
    mount --mkdir -t overlay -o xino=on,lowerdir=/mnt/lower,upperdir=upper,workdir=work overlay /mnt/overlay
    stc-mount -o ro /mnt/overlay/a.img /mnt/x
  `);

  expect(await guest.refused("stc-mount -o ro /mnt/overlay/b.img /mnt/x")).toContain("another source");
});
