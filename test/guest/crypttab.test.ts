import { expect, test } from "vitest";
import { guest, needs } from "./guest.ts";
import { trueCryptHeader } from "./truecrypt.ts";

/** Has systemd make its own units for the lines of crypttab, and drop them when the test ends. */
const RELOAD = "echo 'rm /etc/crypttab; systemctl daemon-reload' >>undo; systemctl daemon-reload";

test("keys come from crypttab, a key device and cryptsetup-keys.d; its name and options hold", async () => {
  const device = await guest.sh(`
    secret_vault vault.img
    loop vault.img
  `);
  await guest.sh(`
    printf xxx | cat - key >padded
    options=keyfile-offset=3,discard,perf-no_read_workqueue,keyslot=0
    echo "vault UUID=$(cryptsetup luksUUID vault.img) /work/padded $options" >/etc/crypttab
    ${RELOAD}

    stc-mount ${device}
  `);
  expect(await guest.sh("dmsetup table vault")).toMatch(/allow_discards.*no_read_workqueue/);
  await guest.sh(`
    stc-umount vault
    closed
    await not systemctl is-active systemd-cryptsetup@vault

    stc-mount --key-file=key ${device}
    stc-umount vault
    closed
  `);

  await guest.sh(`
    install -D key key-folder/vault.key
    image keys.img keys -d key-folder
    loop keys.img
    echo "vault ${device} /vault.key:LABEL=keys" >/etc/crypttab

    stc start vault
    test -b /dev/mapper/vault
    stc stop vault
    closed
  `);

  await guest.sh(`
    losetup -d ${device}
    install -D key /etc/cryptsetup-keys.d/other.key
    echo "other /work/vault.img none readonly" >/etc/crypttab

    stc-mount vault.img
    options $MEDIA/inside | grep ^ro
    stc-umount other
    closed
  `);
});

test("plain volumes open by name and by device, with a key file or a typed passphrase", async () => {
  await guest.sh(`
    head -c 32 /dev/urandom >key
    truncate -s 24M keyed.img typed.img
    keyed=$(loop keyed.img)
    typed=$(loop typed.img)
    plain='--type plain --cipher aes-xts-plain64 --key-size 256'
    cryptsetup open $plain -d key $keyed new
    mkfs.ext4 -q -L one /dev/mapper/new
    cryptsetup close new
    echo words | cryptsetup open $plain --hash sha256 $typed new
    mkfs.ext4 -q -L two /dev/mapper/new
    cryptsetup close new
    cat >/etc/crypttab <<END
    keyed $keyed /work/key plain,cipher=aes-xts-plain64,size=256
    typed $typed none      plain,cipher=aes-xts-plain64,size=256,hash=sha256
    END

    stc-mount $keyed
    mounted $MEDIA/one
    stc-umount $keyed
    closed
  `);

  expect(await guest.sh("answer_prompts Passphrase 'stc start typed' words")).toContain("Started");
  expect(await guest.sh("blkid -p -o value -s LABEL /dev/mapper/typed")).toBe("two");
  await guest.sh(`
    stc-umount $(device_of typed.img)
    closed
  `);
});

test("swap and tmp format a volume that is started by name, and never one that is probed", async () => {
  await guest.sh(`
    secret_vault vault.img
    truncate -s 24M swap.img tmp.img
    image ext4.img
    sha1sum swap.img ext4.img >sums
    cat >/etc/crypttab <<END
    old     $(loop vault.img) /work/key    swap
    swap    $(loop swap.img)  /dev/urandom swap,cipher=aes-xts-plain64,size=256
    scratch $(loop tmp.img)   /dev/urandom tmp=ext2,cipher=aes-xts-plain64,size=256
    oops    $(loop ext4.img)  /dev/urandom swap
    END
    ${RELOAD}
  `);

  await guest.sh(`
    stc-mount $(device_of vault.img)
    test -d $MEDIA/inside/lost+found
    test ! -e /dev/mapper/old
    stc-umount $(device_of vault.img)
  `);
  expect(await guest.refused("stc-mount $(device_of swap.img)")).toContain("blkid finds no signature");
  expect(await guest.refused("stc start oops")).toContain("which holds ext4");
  await guest.sh("sha1sum --quiet -c sums");

  await guest.sh("stc start swap scratch");
  expect(await guest.sh("blkid -p -o value -s TYPE /dev/mapper/{swap,scratch}")).toBe("swap\next2");
  await guest.sh(`
    stc stop swap scratch
    closed
  `);
});

test("a TrueCrypt volume is started by name", async () => {
  const header = trueCryptHeader("secret", 8 * 2 ** 20).toString("base64");
  await guest.sh(`
    echo ${header} | base64 -d >truecrypt.img
    truncate -s 8M truecrypt.img
    echo secret >key
    echo "legacy $(loop truecrypt.img) /work/key tcrypt" >/etc/crypttab
  `);

  await guest.sh("stc start legacy");

  expect(await guest.sh("dmsetup info -c -o uuid legacy")).toContain("CRYPT-TCRYPT");
  await guest.sh(`
    stc stop legacy
    closed
  `);
});

test("an absent key device gives way to the prompt, _netdev orders the mount, and a trace shows no key", async () => {
  await guest.sh(`
    secret_vault vault.img
    echo 'vault /work/vault.img /key:LABEL=absent luks,keyfile-timeout=1,_netdev' >/etc/crypttab
  `);

  const screen = await guest.sh(`
    answer_prompts 'Passphrase for vault:.*[^:]$' 'SYSTEMD_LOG_LEVEL=debug stc-mount vault.img /mnt/x' secret
  `);

  expect(screen).toContain("bus: StartTransientUnit");
  expect(screen).not.toContain("secret");
  await guest.sh(`
    mounted /mnt/x
    show /mnt/x Before | grep remote-fs
    systemctl show -p After stc-luks-vault | grep network-online
    stc-umount /mnt/x
    closed
  `);
});

test("a header may lie on another device", async () => {
  await guest.sh(`
    secret_vault vault.img
    mkdir header-folder
    cryptsetup luksHeaderBackup --header-backup-file header-folder/header vault.img
    wipefs -qa vault.img
    image headers.img headers -d header-folder
    loop headers.img
    echo 'vault /work/vault.img /work/key luks,header=/header:LABEL=headers' >/etc/crypttab

    stc start vault

    blkid /dev/mapper/vault | grep inside
    stc is-active vault
    stc stop vault
    closed
  `);
});

test("a device may come late, and a size may be in sectors", async () => {
  await guest.sh(`
    truncate -s 32M late.img
    head -c 64 /dev/urandom >key
    echo 'late /dev/loop77 /work/key plain,size=20480,x-systemd.device-timeout=2min' >/etc/crypttab

    # Only on a terminal does stc say that it waits.
    terminal 'stc start late' >screen &
    await grep 'Waiting for the device /dev/loop77' screen
    losetup /dev/loop77 late.img
    wait $!

    test $(blockdev --getsz /dev/mapper/late) = 20480
    stc stop late
    closed
  `);
});

test("a TPM's PIN is asked for, and enters no unit", needs("tpm"), async () => {
  await guest.sh(`
    start_tpm
    secret_vault vault.img
    PASSWORD=secret NEWPIN='4"7$1' systemd-cryptenroll --tpm2-device=auto --tpm2-pcrs= --tpm2-with-pin=yes vault.img
    echo 'vault /work/vault.img none luks,tpm2-device=auto' >/etc/crypttab

    answer_prompts 'PIN of the token for vault' 'stc-mount vault.img /mnt/x' '4"7$1'

    mounted /mnt/x
    not grep -F '7$1' /run/systemd/transient/*
    stc-umount /mnt/x
    closed
  `);
});
