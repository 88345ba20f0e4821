import { expect, test } from "vitest";
import { guest } from "./guest.ts";

// LUKS volumes that no line of crypttab names. See crypttab.test.ts for the others.

test("an image is unlocked, probed, mounted, and taken down by any layer's name", async () => {
  await guest.sh("secret_vault vault.img");
  const uuid = await guest.sh("cryptsetup luksUUID vault.img");

  const mounted = await guest.json("stc-mount --json=short --key-file=key vault.img");

  expect(mounted).toMatchObject({ what: `/dev/mapper/luks-${uuid}`, where: "/run/media/system/inside", changed: true });
  await guest.sh("echo kept >$MEDIA/inside/file");
  expect(await guest.json("stc-mount --json=short vault.img")).toMatchObject({ changed: false });
  await guest.sh(`
    stc-umount vault.img
    closed
  `);

  for (const name of [`luks-${uuid}`, `UUID=${uuid}`, "LABEL=inside"]) {
    await guest.sh(`
      stc-mount --key-file=key vault.img
      grep kept $MEDIA/inside/file
      stc-umount ${name}
      closed
    `);
  }
});

test("a wrong key and no way to prompt are told apart, and leave nothing", async () => {
  await guest.sh(`
    secret_vault vault.img
    echo nonsense >bad
  `);

  for (const [command, cause] of [
    ["stc-mount --key-file=bad vault.img", "the key in bad is wrong"],
    ["stc-mount --key-file=- vault.img <bad", "the key on standard input is wrong"],
    ["stc-mount vault.img", "cannot prompt"],
    ["stc-mount --key-file=gone vault.img", "no such file"],
    ["stc-mount --key-file=key -o bogus vault.img", "bogus"],
  ]) {
    expect(await guest.refused(command)).toContain(cause);
    await guest.sh("closed");
  }
});

test("a passphrase is asked for again, is not echoed, and enters neither a unit nor the journal", async () => {
  await guest.sh("secret_vault vault.img");

  const screen = await guest.sh("answer_prompts 'Passphrase for' 'stc-mount vault.img' nonsense secret");

  expect(screen).toMatch(/passphrase is wrong[\s\S]*Mounted/);
  expect(screen).not.toContain("secret");
  expect(await guest.sh("cat /run/systemd/transient/*")).not.toContain("secret");
  expect(await guest.sh("journalctl -b --since=-2min -u 'stc-*'")).not.toContain("secret");
  expect(await guest.sh("ls /run/stc/keys")).toBe("");
  await guest.sh(`
    stc-umount vault.img
    closed
  `);
});

test("an automount locks itself when idle and unlocks on access, over a reload, with no process of ours", async () => {
  const device = await guest.sh(`
    secret_vault vault.img
    loop vault.img
  `);

  await guest.sh(`
    echo secret | stc-mount --key-file=- -A --timeout-idle-sec=1 ${device} /mnt/x
    locked
    not pgrep -x 'node|tail'
  `);
  expect(await guest.sh("stat -c '%a %U' /run/stc/keys /run/stc/keys/*")).toBe("700 root\n600 root");

  await guest.sh(`
    for round in 1 2 3; do
      echo $round >>/mnt/x/file
      await locked
      idle /mnt/x
      [ $round != 1 ] || systemctl daemon-reload
    done
  `);
  const listed = (await guest.json("stc-mount --list --json=short")).find(({ node }) => node === device);
  expect(listed).toMatchObject({ fstype: "crypto_LUKS", state: "locked", mountpoints: ["/mnt/x"] });
  const again = await guest.json(`stc-mount --json=short -A --timeout-idle-sec=1 ${device} /mnt/x`);
  expect(again).toMatchObject({ changed: false });
  expect(await guest.sh("cat /mnt/x/file")).toBe("1\n2\n3");

  await guest.sh(`
    await locked
    stc-umount ${device}
    not armed /mnt/x
    closed
  `);
});

test("a volume that someone else opened is used, and left open; --eject closes it", async () => {
  const disk = await guest.sh("plug_disk");
  await guest.sh(`
    printf secret >key
    luks ${disk}
    cryptsetup open -d key ${disk} theirs
  `);

  await guest.sh(`stc-mount ${disk}`);
  expect(await guest.sh("options $MEDIA/inside")).toContain("nosuid,nodev");

  expect(await guest.sh(`stc-umount -q ${disk} 2>&1`)).toContain("theirs stays open");
  await guest.sh(`
    test -b /dev/mapper/theirs
    clean
  `);

  expect(await guest.sh(`stc-umount --eject ${disk}`)).toContain("safe to remove");
  await guest.sh("closed");
});

test("a layer stays while another mount needs it, and goes with its disk", async () => {
  await guest.sh(`
    disk=$(plug_disk)
    printf secret >key
    luks $disk
    stc-mount --key-file=key $disk /mnt/first
    stc-mount /dev/mapper/luks-* /mnt/second

    stc-umount /mnt/first
    mounted /mnt/second
    not locked

    pull_disk $disk
    await closed
  `);
});

test("SIGKILL between unlocking and mounting leaves nothing unlocked", async () => {
  await guest.sh(`
    secret_vault vault.img
    # This blkid never answers for the unlocked device, and ends when its caller has.
    echo 'rm /usr/local/bin/blkid' >>undo
    cat >/usr/local/bin/blkid <<'END'
    #!/bin/sh
    case "$*" in *dm-*)
      touch /work/probing
      while kill -0 $PPID; do sleep 0.2; done
      exit 1
    esac
    exec /usr/sbin/blkid "$@"
    END
    chmod +x /usr/local/bin/blkid

    stc-mount --key-file=- vault.img <key >/dev/null 2>&1 &
    await test -e probing
    not locked
    kill -KILL $!

    await closed
  `);
});

test("a missing tool names its package", async () => {
  await guest.sh(`
    secret_vault vault.img
    touch empty
    cat >without-cryptsetup <<'END'
    for tool in /usr/lib/systemd/systemd-cryptsetup /usr/bin/systemd-cryptsetup; do
      [ ! -e $tool ] || mount --bind empty $tool
    done
    exec "$@"
    END
  `);

  const error = await guest.refused("unshare -m bash -e without-cryptsetup stc-mount --key-file=key vault.img");

  expect(error).toContain("Install the package systemd-cryptsetup");
});
