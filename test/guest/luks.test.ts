import { expect, test } from "vitest";
import { guest, LONG, stick, unplug } from "./guest.ts";
import { trueCryptHeader } from "./truecrypt.ts";

/** A LUKS image with the passphrase "secret", which the file `key` holds too. */
const VOLUME = "printf secret >key; chmod 600 key; truncate -s 32M a.img; luks a.img";

test("an image is unlocked, probed, mounted, and taken down by any layer's name", LONG, async () => {
  const uuid = await guest.sh(`${VOLUME}; cryptsetup luksUUID a.img`);
  const mounted = await guest.json("stc-mount --json=short --key-file=key a.img");
  expect(mounted).toMatchObject({ what: `/dev/mapper/luks-${uuid}`, where: "/run/media/system/inside", changed: true });
  expect(await guest.json("echo kept >$MEDIA/inside/f; stc-mount --json=short a.img")).toMatchObject({
    changed: false,
  });
  await guest.sh("stc-umount a.img; closed");
  for (const name of [`luks-${uuid}`, `UUID=${uuid}`, "LABEL=inside"]) {
    await guest.sh(`stc-mount --key-file=key a.img; grep kept $MEDIA/inside/f; stc-umount ${name}; closed`);
  }
});

test("a wrong key and no way to prompt are told apart, and leave nothing", LONG, async () => {
  await guest.sh(`${VOLUME}; echo nonsense >bad`);
  expect(await guest.refused("stc-mount --key-file=bad a.img")).toContain("the key in bad is wrong");
  expect(await guest.refused("closed; stc-mount --key-file=- a.img <bad")).toContain(
    "the key on standard input is wrong",
  );
  expect(await guest.refused("closed; stc-mount a.img")).toContain("cannot prompt");
  expect(await guest.refused("closed; stc-mount --key-file=gone a.img")).toContain("no such file");
  expect(await guest.refused("closed; stc-mount --key-file=key -o bogus a.img")).toContain("bogus");
  await guest.sh("closed");
});

test("a passphrase is asked for again, is not echoed, and enters neither a unit nor the journal", async () => {
  const screen = await guest.sh(`${VOLUME}
    asked() { [ "$(grep -c 'Passphrase for' out)" -ge $1 ]; }
    { await asked 1; sleep 1; echo nonsense; await asked 2; sleep 1; echo secret; await grep Mounted out; } | terminal 'stc-mount a.img' >out
    cat out /run/systemd/transient/*; journalctl -b --since=-2min -u "stc-*"; ls /run/stc/keys`);
  expect(screen).toMatch(/passphrase is wrong[\s\S]*Mounted/);
  expect(screen).not.toContain("secret");
  await guest.sh('test -z "$(ls /run/stc/keys)"; stc-umount a.img; closed');
});

test("an automount locks itself when idle and unlocks on access, across a reload, with no process of ours", async () => {
  const device = await guest.sh(`${VOLUME}; loop a.img`);
  await guest.sh(
    `echo secret | stc-mount --key-file=- -A --timeout-idle-sec=1 ${device} /mnt/x; locked; not pgrep -x 'node|tail'`,
  );
  expect(await guest.sh("stat -c '%a %U' /run/stc/keys /run/stc/keys/*")).toBe("700 root\n600 root");
  await guest.sh(
    "for n in 1 2 3; do echo $n >>/mnt/x/f; await locked; idle /mnt/x; [ $n != 1 ] || systemctl daemon-reload; done",
  );
  const listed = (await guest.json("stc-mount --list --json=short")).find(({ node }) => node === device);
  expect(listed).toMatchObject({ fstype: "crypto_LUKS", state: "locked", mountpoints: ["/mnt/x"] });
  expect(await guest.json(`stc-mount --json=short -A --timeout-idle-sec=1 ${device} /mnt/x`)).toMatchObject({
    changed: false,
  });
  expect(await guest.sh(`cat /mnt/x/f; await locked; stc-umount -q ${device}; not armed /mnt/x; closed`)).toBe(
    "1\n2\n3",
  );
});

test("a volume that someone else opened is used, and left open; --eject closes it", async () => {
  const device = await stick("a");
  await guest.sh(`printf secret >key; luks ${device}; cryptsetup open -d key ${device} theirs; stc-mount ${device}`);
  expect(await guest.sh("options $MEDIA/inside")).toContain("nosuid,nodev");
  expect(await guest.sh(`stc-umount -q ${device} 2>&1; test -b /dev/mapper/theirs; clean`)).toContain(
    "theirs stays open",
  );
  expect(await guest.sh(`stc-umount --eject ${device}; closed`)).toContain("safe to remove");
});

test("a layer stays while another mount needs it, and goes with its stick", async () => {
  const device = await stick("a");
  await guest.sh(`printf secret >key; luks ${device}; stc-mount --key-file=key ${device} /mnt/a; stc-mount /dev/mapper/luks-* /mnt/b
    stc-umount /mnt/a; mounted /mnt/b; not locked`);
  await unplug("a");
  await guest.sh("await closed");
});

test("SIGKILL between unlocking and mounting leaves nothing unlocked", async () => {
  await guest.sh(`${VOLUME}; printf '#!/bin/sh\\ncase "$*" in *dm-*) touch /work/probing; sleep 20;; esac; exec /usr/sbin/blkid "$@"' >/usr/local/bin/blkid
    chmod +x /usr/local/bin/blkid; echo 'rm /usr/local/bin/blkid' >undo
    stc-mount --key-file=- a.img <key >/dev/null 2>&1 & await test -e probing; not locked; kill -KILL $!; await closed`);
});

test("keys come from crypttab, a key device and cryptsetup-keys.d; its name and options hold", LONG, async () => {
  await guest.sh(`${VOLUME}; loop a.img >dev; { printf xxx; cat key; } >padded; mkdir d; cp key d/k; image k.img keys -d d; loop k.img
    echo "vault UUID=$(cryptsetup luksUUID a.img) /work/padded keyfile-offset=3,discard,perf-no_read_workqueue,keyslot=0" >/etc/crypttab
    systemctl daemon-reload; echo 'rm /etc/crypttab; systemctl daemon-reload' >undo`);
  expect(await guest.sh("stc-mount -q $(cat dev); dmsetup table vault")).toMatch(/allow_discards.*no_read_workqueue/);
  await guest.sh("stc-umount vault; closed; await not systemctl is-active systemd-cryptsetup@vault");
  await guest.sh("stc-mount --key-file=key $(cat dev); stc-umount vault; closed");
  await guest.sh(
    'echo "vault $(cat dev) /k:LABEL=keys" >/etc/crypttab; stc start vault; test -b /dev/mapper/vault; stc stop vault; closed',
  );
  await guest.sh(`echo "other /work/a.img none readonly" >/etc/crypttab; losetup -d $(cat dev); install -D key /etc/cryptsetup-keys.d/other.key
    stc-mount a.img; options $MEDIA/inside | grep ^ro; stc-umount other; closed`);
});

test("plain volumes open by name and by device, with a key file or a typed passphrase", LONG, async () => {
  const options = "--type plain --cipher aes-xts-plain64 --key-size 256";
  await guest.sh(`head -c 32 /dev/urandom >key; truncate -s 24M a.img b.img; loop a.img >a; loop b.img >b
    cryptsetup open ${options} -d key $(cat a) t; mkfs.ext4 -q -L one /dev/mapper/t; cryptsetup close t
    echo typed | cryptsetup open ${options} --hash sha256 $(cat b) t; mkfs.ext4 -q -L two /dev/mapper/t; cryptsetup close t
    printf '%s %s %s plain,cipher=aes-xts-plain64,size=256%s\\n' pa $(cat a) /work/key '' pb $(cat b) none ,hash=sha256 >/etc/crypttab`);
  await guest.sh("stc-mount $(cat a); mounted $MEDIA/one; stc-umount $(cat a); closed");
  const label =
    await guest.sh(`{ await grep Passphrase out; sleep 1; echo typed; await grep Started out; } | terminal 'stc start pb' >out
    blkid -p -o value -s LABEL /dev/mapper/pb; stc-umount -q $(cat b); closed`);
  expect(label).toBe("two");
});

test("swap and tmp format a volume that is started by name, and never one that is probed", LONG, async () => {
  await guest.sh(`${VOLUME}; truncate -s 24M s.img t.img; image fs.img; for n in a s t fs; do loop $n.img >$n; done; sha1sum s.img fs.img >sums
    plain=cipher=aes-xts-plain64,size=256
    printf '%s\\n' "old $(cat a) /work/key swap" "sw $(cat s) /dev/urandom swap,$plain" "tm $(cat t) /dev/urandom tmp=ext2,$plain" "oops $(cat fs) /dev/urandom swap" >/etc/crypttab
    systemctl daemon-reload; echo 'rm /etc/crypttab; systemctl daemon-reload' >undo`);
  await guest.sh(
    "stc-mount $(cat a); test -d $MEDIA/inside/lost+found; test ! -e /dev/mapper/old; stc-umount $(cat a)",
  );
  expect(await guest.refused("stc-mount $(cat s)")).toMatch(/blkid finds no signature|no signature that blkid knows/);
  expect(await guest.refused("stc start oops")).toContain("which holds ext4");
  const types = await guest.sh(
    "sha1sum --quiet -c sums; stc start -q sw tm; blkid -p -o value -s TYPE /dev/mapper/{sw,tm}; stc stop -q sw tm; closed",
  );
  expect(types).toBe("swap\next2");
});

test("a TrueCrypt volume is started by name", async () => {
  await guest.sh(`truncate -s 8M a.img; echo ${trueCryptHeader("secret", 8 * 2 ** 20).toString("base64")} | base64 -d | dd of=a.img conv=notrunc
    echo secret >key; echo "tc $(loop a.img) /work/key tcrypt" >/etc/crypttab`);
  expect(await guest.sh("stc start -q tc; dmsetup info -c -o uuid tc; stc stop -q tc; closed")).toContain(
    "CRYPT-TCRYPT",
  );
});

test("a missing tool names its package", async () => {
  await guest.sh(`${VOLUME}; touch empty`);
  const hide = "for tool in /usr/lib/systemd /usr/bin; do mount --bind empty $tool/systemd-cryptsetup || true; done";
  expect(await guest.refused(`unshare -m bash -c '${hide}; stc-mount --key-file=key a.img'`)).toContain(
    "Install the package systemd-cryptsetup",
  );
});
