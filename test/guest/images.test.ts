import { expect, test } from "vitest";
import { addToFstab, guest, SYSTEMD } from "./guest.ts";

const WRONG_HASH = "0".repeat(64);

function expectDetached() {
  return guest.sh(`
    closed
    no_loop_devices
  `);
}

test("a tree with FAT in it is the one that systemd-dissect mounts", async () => {
  const tree = () => guest.sh("findmnt -Rrn -o TARGET,FSTYPE,VFS-OPTIONS /mnt/x | sed 's/,.*//' | sort");
  await guest.sh(`
    os root
    mkdir root/efi
    disk os.raw gpt root-ARCH srv,attrs=GUID:60 home,attrs=GUID:63 esp xbootldr var
    fill os.raw 1 R root
    fill os.raw 2 S
    fill os.raw 3 H
    fill_fat os.raw 4 ESP
    fill_fat os.raw 5 BOOT
    fill os.raw 6 V

    systemd-dissect -M os.raw /mnt/x
  `);
  const theirs = await tree();
  expect(theirs.split("\n")).toHaveLength(5);
  await guest.sh(`
    umount -R /mnt/x
    await no_loop_devices
  `);

  await guest.sh("stc dissect -m os.raw /mnt/x");

  expect(await tree()).toBe(theirs);
  await guest.sh("stc-umount os.raw");
  await expectDetached();
});

test("a tree with LUKS in it is mounted with its key, and not at all without", async () => {
  await guest.sh(`
    os root
    printf secret >key
    truncate -s 8M home.luks
    luks home.luks H
    disk os.raw gpt root-ARCH home
    fill os.raw 1 R root
    put os.raw 2 home.luks
  `);

  expect(await guest.refused("stc-mount os.raw /mnt/x")).toContain("cannot prompt");
  await expectDetached();

  await guest.sh("stc-mount --key-file=key os.raw /mnt/x");
  expect(await guest.sh("mounts /mnt/x")).toBe(". R rw\n./home H rw");
  await guest.sh("stc-umount os.raw");
  await expectDetached();
});

test("a whole stick gets an automount for each file system", async () => {
  await guest.sh(`
    disk card.raw dos c 83
    fill card.raw 1 BOOT
    fill card.raw 2 rootfs
    card=$(plug_disk card.raw)

    stc-mount $card

    # The directory is named after the model of the disk.
    idle $MEDIA/scsi_debug/BOOT
    ls $MEDIA/scsi_debug/rootfs/lost+found
    stc-umount $card
    clean
  `);
});

test("embedded verity is used; a wrong hash or a changed block mounts nothing", async () => {
  await guest.sh(`
    verity_image os.raw
    stc-mount os.raw /mnt/x
  `);
  expect(await guest.sh("mounts /mnt/x")).toBe(". R ro");
  expect(await guest.sh("dmsetup status")).toMatch(/^verity-.* verity V/);
  await guest.sh("stc-umount os.raw");
  await expectDetached();

  const wrongHash = await guest.refused(`stc dissect -M --root-hash=${WRONG_HASH} os.raw /mnt/x`);
  expect(wrongHash).toContain("does not match the root hash");
  await expectDetached();

  await guest.sh("printf x | dd of=os.raw bs=1 seek=1048576 conv=notrunc status=none");
  expect(await guest.refused("stc dissect -M os.raw /mnt/x")).toContain("does not match the root hash");
  await guest.sh("not mounted /mnt/x");
  await expectDetached();
});

const readMachineId = (flags: string) => `stc dissect -x ${flags} /etc/machine-id`;
const DETACHED_TREE = "--verity-data=root.tree --root-hash=$(cat root.hash)";

/** os.raw has the signature good.p7s in a partition. other.p7s is by another signer. Neither is trusted yet. */
function makeSignedImage() {
  return guest.sh(`
    verity_image os.raw root-ARCH-verity-sig
    sign_root_hash good
    sign_root_hash other
    printf '{"rootHash":"%s","signature":"%s"}' $(cat root.hash) $(base64 -w0 good.p7s) >signature.json
    put os.raw 3 signature.json
    echo 'rm -r /run/verity.d' >>undo
  `);
}

test("a trusted signature is accepted, embedded or with detached verity data", async () => {
  await makeSignedImage();
  await guest.sh("install -D good.crt /run/verity.d/good.crt");

  expect(await guest.sh(readMachineId("--image-policy=root=signed os.raw"))).toMatch(/^0123/);
  expect(await guest.sh(readMachineId(`${DETACHED_TREE} --root-hash-sig=good.p7s root.data`))).toMatch(/^0123/);
  expect(await guest.refused(readMachineId(`--root-hash=${WRONG_HASH} root.data`))).toContain("no verity partition");

  await guest.sh("await closed");
  await expectDetached();
});

test("a signature that neither a certificate nor the kernel trusts is refused", async () => {
  await makeSignedImage();
  expect(await guest.refused(readMachineId("--image-policy=root=signed os.raw"))).toContain("is not trusted");

  await guest.sh("install -D good.crt /run/verity.d/good.crt");
  const byOther = await guest.refused(readMachineId(`${DETACHED_TREE} --root-hash-sig=other.p7s root.data`));
  expect(byOther).toContain("is not trusted");

  await guest.sh("await closed");
  await expectDetached();
});

function makeMountStack() {
  return guest.sh(`
    os base
    image base.raw B -d base
    mkdir -p app.mstack/{layer@{2,10},rw,bind@var-x,robind@ro}
    ln -s ../base.raw app.mstack/layer@1.raw
    echo two >app.mstack/layer@2/f
    echo two >app.mstack/layer@2/g
    echo ten >app.mstack/layer@10/f
    echo in >app.mstack/robind@ro/r
  `);
}

test("the helper makes mount -t mstack and an fstab line work, and all goes with the mount", async () => {
  await makeMountStack();
  await guest.sh(`
    mkdir /mnt/x
    echo 'rm /sbin/mount.mstack' >>undo
    if [ -L /sbin/mount.mstack ]; then
      mv /sbin/mount.mstack systemds-helper
      echo 'mv /work/systemds-helper /sbin/mount.mstack' >>undo
    fi
    ln -s /usr/local/lib/node_modules/stc/bin/mount.mstack /sbin/
  `);

  expect(await guest.refused("mount -t mstack -o ro app.mstack/ /mnt/x")).toContain("has no /ro to mount on");

  expect(await guest.sh("mount -t mstack app.mstack /mnt/x")).toBe("");
  expect(await guest.sh("cat /mnt/x/{f,ro/r}")).toBe("ten\nin");
  await guest.sh(`
    not touch /mnt/x/ro/r
    umount -R /mnt/x
    await closed
  `);
  await expectDetached();

  await guest.sh(addToFstab("/work/app.mstack /mnt/x mstack noauto"));
  await guest.sh("systemctl start mnt-x.mount");
  expect(await guest.sh("cat /mnt/x/g")).toBe("two");
  await guest.sh(`
    stc-umount -R /mnt/x
    await closed
  `);
  await expectDetached();
});

test(
  SYSTEMD >= 261
    ? "a stack has the files and the entries that systemd-mstack gives it"
    : "a stack is mounted without systemd-mstack",
  async () => {
    const view = (tool) =>
      guest.sh(`
        ${tool} --json=short app.mstack | jq -c 'sort_by(.name)'
        ${tool} -M app.mstack /mnt/x >/dev/null
        env -C /mnt/x find . | sort
        cat /mnt/x/{f,g}
        ${tool} -U /mnt/x >/dev/null
      `);
    await makeMountStack();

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
    await guest.sh(`
      systemctl start systemd-storage-{fs,block}.socket
      echo 'stc-umount -R /mnt; rm -rf /var/lib/storage/*' >>undo

      stc-mount -t storage -o storage.create=new,storage.template=directory fs:v /mnt/x
      echo kept >/mnt/x/f
      stc-umount fs:v
      clean

      stc-mount -A -t storage fs:v /mnt/x
      idle /mnt/x
      grep -x kept /mnt/x/f
      stc-umount fs:v
      clean

      image data.img DATA
      stc-mount -t storage.ext4 -o ro block:$(loop data.img) /mnt/y
      test -d /mnt/y/lost+found
      stc-umount /mnt/y
    `);

    const openMissing = "stc-mount -t storage -o storage.create=open fs:none /mnt/x";
    expect(await guest.refused(openMissing)).toMatch(/failed\n.*[vV]olume/);
    // The same while journald is too late to look the helper up.
    await guest.sh(`
      journald=$(pidof systemd-journald)
      echo "kill -CONT $journald" >>undo
      kill -STOP $journald
      in_background mounting ${openMissing}
      await systemctl is-failed mnt-x.mount
      kill -CONT $journald
    `);
    expect(await guest.refused("outcome_of mounting")).toMatch(/failed\n.*[vV]olume/);
    expect(await guest.refused("stc-mount -A -t storage nfs:v /mnt/x")).toContain("There are: block, fs.");

    for (const verb of ["providers", "volumes", "templates '*file'", "volumes v"]) {
      const theirs = await guest.json(`storagectl --json=short ${verb}`);
      expect(theirs.length).toBeGreaterThan(0);
      expect(await guest.json(`stc storage --json=short ${verb}`)).toEqual(theirs);
    }
  },
);
