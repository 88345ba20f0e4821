import { expect, test } from "vitest";
import { guest, LONG, SYSTEMD, stick } from "./guest.ts";

const DETACHED = 'closed; test -z "$(losetup -a)"';

/** A root with its hash tree in `tree` and its root hash in `hash`. */
const HASHED =
  "os r; truncate -s 8M data; mkfs.ext4 -q -b 4096 -L R -d r data; veritysetup format data tree --root-hash-file hash >/dev/null";
const uuid = (from) => `$(cut -c ${from}-${from + 31} hash | sed -E 's/(.{8})(.{4})(.{4})(.{4})/\\1-\\2-\\3-\\4-/')`;
const EMBEDDED = (more = "") =>
  `${HASHED}; disk a.raw gpt root-ARCH,uuid=${uuid(1)} root-ARCH-verity,uuid=${uuid(33)} ${more}; put a.raw 1 data; put a.raw 2 tree`;
const WRONG = "0".repeat(64);

test("a tree with LUKS and FAT in it is the one that systemd-dissect mounts", LONG, async () => {
  await guest.sh(`os r; printf secret >key; disk a.raw gpt root-ARCH srv,attrs=GUID:60 home,attrs=GUID:63 esp xbootldr var; mkdir r/efi
    fill a.raw 1 R r; fill a.raw 2 S; fill a.raw 3 H; fill a.raw 6 V; truncate -s 8M fat; for n in 4 5; do mkfs.vfat fat; put a.raw $n fat; done`);
  const tree = "findmnt -Rrn -o TARGET,FSTYPE,VFS-OPTIONS /mnt/x | sed 's/,.*//' | sort";
  const theirs = await guest.sh(
    `systemd-dissect -M a.raw /mnt/x; ${tree}; umount -R /mnt/x; free() { [ -z "$(losetup -a)" ]; }; await free`,
  );
  expect(theirs.split("\n")).toHaveLength(5);
  expect(await guest.sh(`stc dissect -qm a.raw /mnt/x; ${tree}; stc-umount -q a.raw; ${DETACHED}`)).toBe(theirs);

  await guest.sh(
    "disk b.raw gpt root-ARCH home; fill b.raw 1 R r; truncate -s 8M vault; luks vault H; put b.raw 2 vault",
  );
  expect(await guest.refused("stc-mount b.raw /mnt/x")).toContain("cannot prompt");
  expect(
    await guest.sh(
      `${DETACHED}; stc-mount -q --key-file=key b.raw /mnt/x; mounts /mnt/x; stc-umount -q b.raw; ${DETACHED}`,
    ),
  ).toBe(". R rw\n./home H rw");
});

test("a whole stick gets an automount for each file system", async () => {
  const device = await stick("a");
  await guest.sh(`disk card dos c 83; fill card 1 BOOT; fill card 2 rootfs; cp card ${device}; blockdev --rereadpt ${device} || true; settle
    stc-mount ${device}; idle $MEDIA/QEMU_HARDDISK/BOOT; ls $MEDIA/QEMU_HARDDISK/rootfs; stc-umount ${device}; clean`);
});

test("embedded verity is used; a wrong hash or a changed block mounts nothing", async () => {
  expect(await guest.sh(`${EMBEDDED()}; stc-mount -q a.raw /mnt/x; mounts /mnt/x; dmsetup status`)).toMatch(
    /^\. R ro\nverity-.* verity V/,
  );
  expect(
    await guest.refused(`stc-umount a.raw; ${DETACHED}; stc dissect -M --root-hash=${WRONG} a.raw /mnt/x`),
  ).toContain("does not match the root hash");
  const changed = "printf x | dd of=a.raw bs=1 seek=1048576 conv=notrunc status=none";
  expect(await guest.refused(`${DETACHED}; ${changed}; stc dissect -M a.raw /mnt/x`)).toContain(
    "does not match the root hash",
  );
  await guest.sh(`not mounted /mnt/x; ${DETACHED}`);
});

test("detached verity data and signatures are checked", LONG, async () => {
  const sign = (
    name,
  ) => `openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${name} -keyout ${name}.key -out ${name}.crt 2>/dev/null
    openssl smime -sign -nocerts -noattr -binary -in hash -inkey ${name}.key -signer ${name}.crt -outform der -out ${name}.p7s`;
  await guest.sh(`${EMBEDDED("root-ARCH-verity-sig")}; ${sign("good")}; ${sign("other")}; echo 'rm -r /run/verity.d' >undo
    printf '{"rootHash":"%s","signature":"%s"}' $(cat hash) $(base64 -w0 good.p7s) >signed; put a.raw 3 signed`);
  const read = (flags) => `stc dissect -x ${flags} /etc/machine-id`;
  expect(await guest.refused(read("--image-policy=root=signed a.raw"))).toContain("is not trusted");
  expect(
    await guest.sh(`install -D good.crt /run/verity.d/good.crt; ${read("--image-policy=root=signed a.raw")}`),
  ).toMatch(/^0123/);
  const detached = "--verity-data=tree --root-hash=$(cat hash)";
  expect(await guest.sh(read(`${detached} --root-hash-sig=good.p7s data`))).toMatch(/^0123/);
  expect(await guest.refused(read(`${detached} --root-hash-sig=other.p7s data`))).toContain("is not trusted");
  expect(await guest.refused(read(`--root-hash=${WRONG} data`))).toContain("no verity partition");
  await guest.sh(`await closed; ${DETACHED}`);
});

const STACK = `os base; image base.raw B -d base; mkdir -p s.mstack/{layer@{2,10},rw,bind@var-x,robind@ro}; ln -s ../base.raw s.mstack/layer@1.raw
  echo two | tee s.mstack/layer@2/{f,g} >/dev/null; echo ten >s.mstack/layer@10/f; echo in >s.mstack/robind@ro/r`;

test("the helper makes mount -t mstack and an fstab line work, and all goes with the mount", LONG, async () => {
  await guest.sh(`${STACK}; mkdir /mnt/x; cp /etc/fstab fstab; [ ! -L /sbin/mount.mstack ] || mv /sbin/mount.mstack theirs
    echo 'cp /work/fstab /etc; rm /sbin/mount.mstack; mv /work/theirs /sbin/mount.mstack; systemctl daemon-reload' >undo
    ln -s /usr/local/lib/node_modules/stc/bin/mount.mstack /sbin/`);
  expect(await guest.refused("mount -t mstack -o ro s.mstack/ /mnt/x")).toContain("has no /ro to mount on");
  expect(
    await guest.sh(
      `mount -t mstack s.mstack /mnt/x; cat /mnt/x/{f,ro/r}; not touch /mnt/x/ro/r; umount -R /mnt/x; await closed; ${DETACHED}`,
    ),
  ).toBe("ten\nin");
  const listed = await guest.sh(`echo "$PWD/s.mstack /mnt/x mstack noauto" >>/etc/fstab; systemctl daemon-reload
    systemctl start mnt-x.mount; cat /mnt/x/g; stc-umount -qR /mnt/x; await closed; ${DETACHED}`);
  expect(listed).toBe("two");
});

test(
  SYSTEMD >= 261
    ? "a stack has the files and the entries that systemd-mstack gives it"
    : "a stack is mounted without systemd-mstack",
  async () => {
    const view = (tool) =>
      guest.sh(
        `${tool} --json=short s.mstack | jq -c 'sort_by(.name)'; ${tool} -M s.mstack /mnt/x >/dev/null; (cd /mnt/x; find . | sort; cat f g); ${tool} -U /mnt/x >/dev/null`,
      );
    await guest.sh(STACK);
    const ours = await view("stc mstack");
    expect(ours).toMatch(/\.\/etc\/machine-id[\s\S]*\.\/ro\/r[\s\S]*ten\ntwo$/);
    if (SYSTEMD >= 261) expect(ours).toBe(await view("systemd-mstack"));
  },
);

test(
  SYSTEMD >= 261
    ? "the real providers are listed as storagectl lists them, and their volumes mount"
    : "the lack of providers is explained",
  async () => {
    if (SYSTEMD < 261) return expect(await guest.refused("stc-mount -t storage fs:v /mnt/x")).toContain("systemd 261");
    await guest.sh(`systemctl start systemd-storage-{fs,block}.socket; echo 'stc-umount -R /mnt; rm -rf /var/lib/storage/*' >undo
    stc-mount -t storage -o storage.create=new,storage.template=directory fs:v /mnt/x; echo kept >/mnt/x/f; stc-umount fs:v; clean`);
    expect(
      await guest.sh("stc-mount -qA -t storage fs:v /mnt/x; idle /mnt/x; cat /mnt/x/f; stc-umount -q fs:v; clean"),
    ).toBe("kept");
    await guest.sh(
      "image a.img L; stc-mount -t storage.ext4 -o ro block:$(loop a.img) /mnt/y; test -d /mnt/y/lost+found; stc-umount /mnt/y",
    );
    expect(await guest.refused("stc-mount -t storage -o storage.create=open fs:none /mnt/x")).toMatch(
      /failed\n.*(volume|Volume)/,
    );
    // The same while journald is too late to look the helper up.
    const late = `J=$(pidof systemd-journald); kill -STOP $J; { await systemctl is-failed mnt-x.mount; kill -CONT $J; } >/dev/null 2>&1 &`;
    expect(await guest.refused(`${late} stc-mount -t storage -o storage.create=open fs:none /mnt/x`)).toMatch(
      /failed\n.*[vV]olume/,
    );
    expect(await guest.refused("stc-mount -A -t storage nfs:v /mnt/x")).toContain("There are: block, fs.");
    for (const verb of ["providers", "volumes", "templates '*file'", "volumes v"]) {
      const theirs = await guest.json(`storagectl --json=short ${verb}`);
      expect(theirs.length).toBeGreaterThan(0);
      expect(await guest.json(`stc storage --json=short ${verb}`)).toEqual(theirs);
    }
  },
);
