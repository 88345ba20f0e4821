import { expect, test } from "vitest";
import { quote } from "../beds/bed.ts";
import { addToFstab, guest, LONG, stick } from "./guest.ts";

const VAULT = "printf secret >key; truncate -s 32M a.img; luks a.img";
const typing = (prompt, answer, line) =>
  `rm -f out done; { await grep ${quote(prompt)} out; sleep 1; echo ${quote(answer)}; await test -e done; } | { terminal ${quote(line)} >out || cat out >&2; touch done; }`;

test("crypttab: an absent key device gives way to the prompt, _netdev orders the mount, and a trace shows no key", async () => {
  await guest.sh(`${VAULT}; echo 'vault /work/a.img /key:LABEL=absent luks,keyfile-timeout=1,_netdev' >/etc/crypttab
    ${typing("Passphrase for vault:.*[^:]$", "secret", "SYSTEMD_LOG_LEVEL=debug stc-mount a.img /mnt/x")}
    mounted /mnt/x; grep 'bus: StartTransientUnit' out; not grep secret out; show /mnt/x Before | grep remote-fs
    systemctl show -p After stc-luks-vault | grep network-online; stc-umount /mnt/x; closed`);
});

test("crypttab: a header on another device, a device that comes late, and a size in sectors", async () => {
  await guest.sh(`${VAULT}; mkdir d; cryptsetup luksHeaderBackup --header-backup-file d/header a.img; wipefs -qa a.img
    image h.img headers -d d; loop h.img; truncate -s 32M p.img; head -c 64 /dev/urandom >plain
    printf '%s\\n' 'vault /work/a.img /work/key luks,header=/header:LABEL=headers' \\
      'void /dev/loop77 /work/plain plain,size=20480,x-systemd.device-timeout=2min' >/etc/crypttab
    stc start vault; blkid /dev/mapper/vault | grep inside; stc is-active vault; stc stop vault
    stc start void & sleep 8; losetup /dev/loop77 p.img; wait $!; test $(blockdev --getsz /dev/mapper/void) = 20480; stc stop void; closed`);
});

test("crypttab: a TPM's PIN is asked for, and enters no unit", LONG, async () => {
  await guest.sh(`${VAULT}; modprobe tpm_vtpm_proxy; mkdir /run/tpm; cp /usr/bin/swtpm .; echo 'kill $(cat /run/tpm/pid); rm -r /run/tpm' >undo
    ./swtpm chardev --vtpm-proxy --tpm2 --tpmstate dir=/run/tpm --pid file=/run/tpm/pid --daemon </dev/null >log 2>&1; await test -c /dev/tpmrm0
    PASSWORD=secret NEWPIN='4"7$1' systemd-cryptenroll --tpm2-device=auto --tpm2-pcrs= --tpm2-with-pin=yes a.img
    echo 'vault /work/a.img none luks,tpm2-device=auto' >/etc/crypttab
    ${typing("PIN of the token for vault", '4"7$1', "stc-mount a.img /mnt/x")}
    mounted /mnt/x; not grep -F '7$1' /run/systemd/transient/*; stc-umount /mnt/x; closed`);
});

test("x-systemd.makefs formats only a device with no signature at all, and x-systemd.growfs fills it", async () => {
  await guest.sh(`truncate -s 24M blank.img; disk table.img dos 83; cp table.img before; image small.img; truncate -s 64M small.img
    BLANK=$(loop blank.img) TABLE=$(loop table.img) SMALL=$(loop small.img)
    echo "$BLANK /mnt/new ext4 x-systemd.makefs 0 2
    $TABLE /mnt/table ext4 x-systemd.makefs
    $SMALL /mnt/grown ext4 x-systemd.growfs" >table
    not stc-mount --all --fstab=table; touch /mnt/new/kept; test $(df --output=size /mnt/grown | tail -n 1) -gt 50000
    stc-umount /mnt/new /mnt/grown; stc-mount --fstab=table /mnt/new; test -e /mnt/new/kept; stc-umount /mnt/new; clean
    ${addToFstab("$TABLE /mnt/table ext4 x-systemd.makefs,noauto")}; not stc-mount /mnt/table; sync; cmp table.img before`);
});

test("a device timeout above 90 s outlasts the manager's own", LONG, async () => {
  await guest.sh("stc-mount --no-block -o x-systemd.device-timeout=10min LABEL=late /mnt/x; sleep 95");
  await stick("a", "mkfs.ext4 -q -L late");
  await guest.sh("await mounted /mnt/x; stc-umount LABEL=late; expect_clean");
});

test("a mount stack is automounted, by itself or through the helper", LONG, async () => {
  await guest.sh(`mkdir -p s.mstack/{layer@1/a,layer@2/b,rw}; stc-mount -A --timeout-idle-sec=1 s.mstack /mnt/x; idle /mnt/x
    touch /mnt/x/a/kept; await idle /mnt/x; ls /mnt/x/{a/kept,b}; stc-umount /mnt/x; closed
    test -e /sbin/mount.mstack || { ln -s /usr/local/lib/node_modules/stc/bin/mount.mstack /sbin; echo 'rm /sbin/mount.mstack' >undo; }
    mkdir -p s.mstack/bind@b/inside; stc-mount -A s.mstack /mnt/x; idle /mnt/x; ls /mnt/x/b/inside; stc-umount -R /mnt/x; await closed`);
});

test("the inspecting commands work with -H and -M", async () => {
  await guest.sh("systemctl start ssh; image a.img; stc-mount -q a.img /mnt/x; stc-mount -q -A -t tmpfs t /mnt/idle");
  expect(await guest.sh("stc -H localhost is-active /mnt/x /mnt/idle")).toBe("active\nactive");
  expect(await guest.json("stc status -M .host --json=short /mnt/x")).toMatchObject([
    { state: "mounted", type: "ext4" },
  ]);
  for (const words of ["status", "cat /mnt/x", "critical-chain /mnt/x", "blame", "list-automounts"])
    expect(await guest.sh(`stc ${words} -H localhost`)).toMatch(/mnt.(x|idle)/);
});
