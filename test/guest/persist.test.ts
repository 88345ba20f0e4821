import { expect, test } from "vitest";
import { addToFstab, guest, LONG, stick, unplug } from "./guest.ts";

const KEEP_FSTAB = addToFstab("# kept");
const VAULT = "printf secret >key; truncate -s 32M a.img; luks a.img";

test(
  "after a reboot the mounts are back, with or without their disk; --forget removes just their lines",
  LONG,
  async () => {
    const [plain, encrypted, absent] = [
      await stick("a", "mkfs.vfat -n A"),
      await stick("b"),
      await stick("c", "mkfs.ext4 -q"),
    ];
    await guest.sh(`cp /etc/fstab .; echo 'cp /work/fstab /etc; systemctl daemon-reload' >undo; printf secret >key; luks ${encrypted}
    stc-mount --persist -A --timeout-idle-sec=5min --owner=alice ${plain} '/mnt/a b'
    stc-mount --persist --key-file=key -o x-systemd.wanted-by=multi-user.target ${encrypted} /mnt/vault; echo kept >/mnt/vault/f
    stc-mount --persist ${absent} /mnt/absent; sync; stc-umount ${absent}`);
    await unplug("c");
    await guest.reboot();
    expect(
      await guest.sh(`await mounted /mnt/vault; cat /mnt/vault/f; idle '/mnt/a b'; stat -c %U '/mnt/a b/.'; show '/mnt/a b' TimeoutIdleUSec automount
      not mounted /mnt/absent; systemctl is-active multi-user.target`),
    ).toBe("kept\nalice\n5min\nactive");
    await guest.sh(
      "stc-umount --forget LABEL=A /mnt/vault /mnt/absent; cmp /etc/fstab fstab; test ! -s /etc/crypttab; locked",
    );
  },
);

test("a piped key is not stored, a second run changes nothing, and the line mounts", async () => {
  const command = "stc-mount --json=short --persist --key-file=- a.img /mnt/vault <key";
  expect(await guest.json(`${KEEP_FSTAB}; ${VAULT}; ${command}`)).toMatchObject({
    edits: [{ file: "/etc/crypttab" }, { file: "/etc/fstab" }],
  });
  expect(await guest.sh("cat /etc/crypttab")).toMatch(/^luks-\S+ \/work\/a.img none luks,nofail,x-stc.persist$/);
  expect(await guest.json(command)).toMatchObject({ changed: false });
  await guest.sh("stc-umount --forget /mnt/vault; test ! -s /etc/crypttab; closed");
});

test(
  "--persist --replace rewrites a line that systemd has a unit for, or puts all back; --all --replace applies an edit",
  LONG,
  async () => {
    const shown = "blkid -p -o value -s LABEL $(findmnt -n -o SOURCE /mnt/x); options /mnt/x";
    await guest.sh(
      `image a.img A; image b.img B; ${addToFstab("/work/a.img /mnt/x ext4 loop,noexec")}; stc-mount /mnt/x; cp /etc/fstab before`,
    );
    expect(await guest.refused("stc-mount --replace b.img /mnt/x")).toContain("Add --persist");
    expect(await guest.refused("stc-mount --persist --replace -o nonsense b.img /mnt/x")).toContain(
      "the old mount is back",
    );
    expect(await guest.sh(`cmp /etc/fstab before; ${shown}`)).toMatch(/^A\nrw,noexec/);
    expect(await guest.sh(`stc-mount -q --persist --replace -o nodev b.img /mnt/x; ${shown}`)).toMatch(
      /^B\nrw,nodev,rel/,
    );
    expect(await guest.sh(`sed -i s/nodev/nosuid/ /etc/fstab; stc-mount -q --all --replace; ${shown}`)).toMatch(
      /^B\nrw,nosuid,rel/,
    );
    expect(await guest.sh(`sed -i s/b.img/a.img/ /etc/fstab; stc-mount -q --all --replace; ${shown}`)).toMatch(/^A\n/);
  },
);

test("an encrypted automount whose key was piped is put back if its replacement fails", async () => {
  await guest.sh(
    `${VAULT}; image b.img; stc-mount -A --timeout-idle-sec=1min --key-file=- a.img /mnt/x <key; echo kept >/mnt/x/f`,
  );
  expect(await guest.refused("stc-mount --replace -o nonsense b.img /mnt/x")).toContain("the old mount is back");
  expect(
    await guest.sh(
      "armed /mnt/x; cat /mnt/x/f; systemctl -q is-active stc-fsck-mnt-x; stc-mount -q --replace b.img /mnt/x; locked; stc-umount -q /mnt/x; closed",
    ),
  ).toBe("kept");
});
