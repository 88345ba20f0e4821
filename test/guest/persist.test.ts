import { expect, test } from "vitest";
import { failsAfterTrial } from "../beds/replace.ts";
import { addToFstab, guest } from "./guest.ts";

/** The label and the options of what is mounted on /mnt/x, on two lines. */
const shown = () =>
  guest.sh(`
    label_at /mnt/x
    options /mnt/x
  `);

test("after a reboot the mounts are back, with or without their disk; --forget removes just their lines", async () => {
  await guest.sh(`
    cp /etc/fstab fstab
    echo 'cp /work/fstab /etc; systemctl daemon-reload' >>undo
    truncate -s 24M photos.img
    mkfs.vfat -n PHOTOS photos.img
    secret_vault vault.img
    # For a loop device, the line of crypttab would name the file, and not the UUID.
    vault=$(plug_disk vault.img)
    image absent.img

    # Two of the three disks come back at the boot, as loop devices.
    echo 'systemctl disable disks.service; rm /etc/systemd/system/disks.service' >>undo
    cat >/etc/systemd/system/disks.service <<END
    [Unit]
    DefaultDependencies=no
    After=systemd-remount-fs.service systemd-udevd.service systemd-modules-load.service
    [Service]
    Type=oneshot
    ExecStart=losetup --find /work/photos.img
    ExecStart=losetup --find /work/vault.img
    [Install]
    WantedBy=sysinit.target
    END
    systemctl enable disks.service

    stc-mount --persist -A --timeout-idle-sec=5min --owner=alice $(loop photos.img) '/mnt/a b'
    stc-mount --persist --automount=no --key-file=key -o x-systemd.wanted-by=multi-user.target $vault /mnt/vault
    echo kept >/mnt/vault/file
    sync
    dd if=$vault of=vault.img bs=1M iflag=direct conv=sparse
    # Without the timeout, the boot would count as finished only after 90 s.
    stc-mount --persist -o x-systemd.device-timeout=2 $(loop absent.img) /mnt/absent
    stc-umount /mnt/absent
  `);

  await guest.reboot();

  await guest.sh(`
    await mounted /mnt/vault
    idle '/mnt/a b'
    not mounted /mnt/absent
  `);
  expect(await guest.sh("cat /mnt/vault/file")).toBe("kept");
  expect(await guest.sh("stat -c %U '/mnt/a b/.'")).toBe("alice");
  expect(await guest.sh("show '/mnt/a b' TimeoutIdleUSec automount")).toBe("5min");
  expect(await guest.sh("systemctl is-active multi-user.target")).toBe("active");

  await guest.sh(`
    stc-umount --forget LABEL=PHOTOS /mnt/vault /mnt/absent

    cmp /etc/fstab fstab
    test ! -s /etc/crypttab
    locked
  `);
});

test("a piped key is not stored, a second run changes nothing, and the line mounts", async () => {
  await guest.sh(addToFstab("# kept"));
  await guest.sh("secret_vault vault.img");
  const persist = "stc-mount --json=short --persist --key-file=- vault.img /mnt/vault <key";

  expect(await guest.json(persist)).toMatchObject({ edits: [{ file: "/etc/crypttab" }, { file: "/etc/fstab" }] });

  expect(await guest.sh("cat /etc/crypttab")).toMatch(
    /^luks-\S+ \/work\/vault.img none luks,timeout=1min,x-stc.persist$/,
  );
  expect(await guest.json(persist)).toMatchObject({ changed: false });
  await guest.sh(`
    stc-umount --forget /mnt/vault
    test ! -s /etc/crypttab
    closed
  `);
});

test("--persist --replace rewrites a line with a unit or puts all back; --all --replace applies an edit", async () => {
  await guest.sh(addToFstab("/work/old.img /mnt/x ext4 loop,noexec"));
  await guest.sh(`
    image old.img OLD
    image new.img NEW
    stc-mount /mnt/x
    cp /etc/fstab fstab.before
  `);

  expect(await guest.refused("stc-mount --replace new.img /mnt/x")).toContain("Add --persist");
  const failed = await guest.refused("stc-mount --persist --replace -o nonsense new.img /mnt/x");
  expect(failed).toContain("Unknown parameter 'nonsense'");
  await guest.sh("cmp /etc/fstab fstab.before");
  expect(await shown()).toMatch(/^OLD\nrw,noexec/);

  await guest.sh("stc-mount --persist --replace -o nodev new.img /mnt/x");
  expect(await shown()).toMatch(/^NEW\nrw,nodev,rel/);

  await guest.sh(`
    sed -i /new.img/s/nodev/nosuid/ /etc/fstab
    stc-mount --all --replace
  `);
  expect(await shown()).toMatch(/^NEW\nrw,nosuid,rel/);

  await guest.sh(`
    sed -i s/new.img/old.img/ /etc/fstab
    stc-mount --all --replace
  `);
  expect(await shown()).toMatch(/^OLD\n/);
});

test("an encrypted automount whose key was piped is put back if its replacement fails", async () => {
  await guest.sh(`
    secret_vault vault.img
    image new.img
    stc-mount -A --timeout-idle-sec=1min --key-file=- vault.img /mnt/x <key
    echo kept >/mnt/x/file
  `);

  const error = await guest.refused(`stc-mount --replace ${failsAfterTrial("/mnt/x")} new.img /mnt/x`);
  expect(error).toContain("the old mount is back");

  await guest.sh("armed /mnt/x");
  expect(await guest.sh("cat /mnt/x/file")).toBe("kept");
  await guest.sh(`
    systemctl is-active stc-fsck-mnt-x

    stc-mount --replace new.img /mnt/x
    locked
    stc-umount /mnt/x
    closed
  `);
});
