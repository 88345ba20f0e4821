import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { guest } from "./guest.ts";

test("each format of virtual machine is written, and a locked image or a foreign backing file is refused", async () => {
  await guest.sh(`
    image base.img
    for format in vmdk vpc vhdx vdi; do
      qemu-img convert -O $format base.img vm.$format
    done
    qemu-img create -q -f qcow2 -b base.img -F raw vm.qcow2

    for format in qcow2 vmdk vpc vhdx vdi; do
      stc-mount vm.$format /mnt/$format
      touch /mnt/$format/f
    done
    stc-umount vm.{qcow2,vmdk,vpc,vhdx,vdi}

    not pgrep qemu-nbd
    for format in qcow2 vmdk vhdx vdi; do
      qemu-img check -q vm.$format
    done
  `);

  await guest.sh(`
    mkdir inbox
    qemu-img create -q -f qcow2 -b /work/vm.qcow2 -F qcow2 inbox/on-file.qcow2
    qemu-img create -q -u -f qcow2 -b $ROOT_DISK -F raw inbox/on-device.qcow2 1G
  `);
  const outside = await guest.refused("stc-mount inbox/on-file.qcow2 /mnt/x");
  expect(outside).toMatch(/vm.qcow2 lies outside[\s\S]*--backing-dir=\/work/);
  const onDevice = await guest.refused("stc-mount --backing-dir=/dev inbox/on-device.qcow2 /mnt/x");
  expect(onDevice).toContain("is no plain file");
  await guest.sh(`
    stc-mount --backing-dir=. inbox/on-file.qcow2 /mnt/x
    test -e /mnt/x/f
    stc-umount /mnt/x
  `);

  await guest.sh(`
    qemu-nbd --fork --pid-file=/work/machine.pid -k /work/socket -f qcow2 vm.qcow2 >/dev/null 2>&1
    echo "kill $(cat machine.pid)" >>undo
  `);
  expect(await guest.refused("stc-mount --read-only vm.qcow2 /mnt/x")).toContain("locked by a running machine");
  await guest.sh("clean");
});

test("packed images are unpacked, and a full disk or a full store harms nothing", async () => {
  await guest.sh(`
    image data.img
    gzip -1k data.img
    xz -0k data.img
    zstd -q data.img
    storage_state >before

    for suffix in gz xz zst; do
      stc-mount --ephemeral data.img.$suffix /mnt/$suffix
      touch /mnt/$suffix/f
    done
    stc-umount data.img.{gz,xz,zst}
    storage_state | diff before -
  `);

  await guest.sh(`
    head -c 500 data.img.zst >short.zst
    head -c 64M <(yes) | zstd -q >big.zst
    truncate -s 64M big.img
    mkfs.ext4 -q big.img
    cksum big.img >checksum

    truncate -s 28M small-tmp.fs
    mkfs.ext4 -q -m0 -O ^has_journal small-tmp.fs
    mount small-tmp.fs /var/tmp
    echo 'umount -l /var/tmp' >>undo
  `);
  const withoutFlag = await guest.refused("stc-mount data.img.xz /mnt/x");
  expect(withoutFlag).toMatch(/compressed with xz[\s\S]*--read-only or --ephemeral/);
  expect(await guest.refused("stc-mount --read-only short.zst /mnt/x")).toContain("cannot be unpacked");
  expect(await guest.refused("stc-mount --read-only big.zst /mnt/x")).toContain("/var/tmp has no room");

  await guest.sh("stc-mount --ephemeral big.img /mnt/x");
  expect(await guest.sh("stc status /mnt/x")).toMatch(/snapshot .* of \S+ used/);
  await guest.sh("not dd if=/dev/zero of=/mnt/x/f bs=1M count=40 oflag=direct");
  expect(await guest.run("stc status /mnt/x")).toMatchObject({
    status: 3,
    stdout: expect.stringMatching(/snapshot .*active, full/),
  });
  await guest.sh(`
    stc-umount big.img
    cksum big.img | diff checksum -
    closed
  `);
});

test("an idle automount keeps its changes, a dry run sets up nothing, and a mounted source is refused", async () => {
  await guest.sh(`
    image data.img
    stc-mount --dry-run --ephemeral data.img /mnt/x | grep 'dmsetup create'
    closed

    stc-mount --ephemeral -A --timeout-idle-sec=1 data.img /mnt/x
    touch /mnt/x/f
    await idle /mnt/x
    test -e /mnt/x/f
    stc-umount data.img
    closed
  `);

  const device = await guest.sh("loop data.img");
  await guest.sh(`
    stc-mount ${device} /mnt/x
    test ! -e /mnt/x/f
  `);
  expect(await guest.refused(`stc-mount --read-only ${device} /mnt/y`)).toContain("mounted for writing at /mnt/x");
});

test("stc dissect reads and writes a qcow2 image, and reads a packed one", async () => {
  await guest.sh(`
    os root
    disk os.raw gpt root-ARCH
    fill os.raw 1 R root
    qemu-img convert -O qcow2 os.raw os.qcow2
    zstd -q os.raw

    stc dissect os.raw.zst | grep 'Test OS'
    echo new | stc dissect -a os.qcow2 /etc/hostname
    qemu-img check -q os.qcow2
    stc dissect -x os.qcow2 /etc/hostname | grep -x new

    not pgrep qemu-nbd
    closed
  `);
});

/** laptop.img has a file system on LVM on LUKS on its second partition. All of it is left open. */
function makeLaptop() {
  return guest.sh(`
    truncate -s 48M laptop.img
    laptop=$(loop -P laptop.img)
    stack_partitions $laptop
    stack_encrypted $TOP
    mkfs.ext4 -q $TOP
    echo $laptop
  `);
}

test("a logical volume can be the source", async () => {
  await makeLaptop();

  await guest.sh(`
    stc-mount --ephemeral /dev/vg/root /mnt/x
    mounted /mnt/x
    stc-umount /dev/vg/root

    close_stack
    closed
  `);
});

test("an interrupt after any layer leaves nothing open", async () => {
  const kinds = ["loop", "snapshot", "partition", "luks", "vg", "lv", "fsck"];
  await makeLaptop();
  await guest.sh(`
    close_stack
    losetup -D
    settle
    slow_layers ${kinds.join(" ")}
  `);
  const before = await guest.sh("storage_state");

  for (const kind of kinds) {
    await guest.sh(`
      rm -f held
      touch hold-${kind}
      in_background mounting stc-mount --read-only --key-file=key laptop.img /mnt/x
      await test -e held
      has_job 'start +waiting'

      # The layer may finish only once stc-mount has taken back the job that waits for it.
      kill -INT $(cat mounting.pid)
      await not has_job 'start +waiting'
      rm hold-${kind}
    `);

    expect(await guest.refused("outcome_of mounting"), kind).toContain("interrupted");
    expect(await guest.sh("storage_state"), kind).toBe(before);
  }
});

test("a stick below a snapshot is ejected by the mount point", async () => {
  const disk = await guest.sh("formatted_disk mkfs.ext4 -q -L STICK");
  await guest.sh(`stc-mount --read-only ${disk}`);

  expect(await guest.sh("stc-umount --eject $MEDIA/STICK")).toContain(`${disk} is safe to remove`);
  await guest.sh("closed");
});

test("a stick below a snapshot takes the stack with it if it is pulled", async () => {
  await guest.sh(`
    disk=$(formatted_disk mkfs.ext4 -q -L STICK)
    stc-mount --ephemeral $disk
    mounted $MEDIA/STICK

    pull_disk $disk

    await closed
    await no_loop_devices
  `);
});

test("the examples of docs/foreign-disks.md", async () => {
  const [, examples] = /```sh\n([\s\S]*?)```/.exec(readFileSync("docs/foreign-disks.md", "utf8"));
  const laptop = await makeLaptop();
  const member = await guest.sh(`
    truncate -s 48M nas.img
    loop nas.img
  `);
  await guest.sh(`
    mkfs.ext4 -q ${laptop}p1
    close_stack
    echo "made UUID=$(cryptsetup luksUUID ${laptop}p2) /work/key" >/etc/crypttab

    stack_mirrored ${member}
    mkfs.ext4 -q $TOP
    close_stack

    image data.img
    zstd -q data.img -o clone.img.zst
    qemu-img convert -O qcow2 data.img vm.qcow2
  `);

  await guest.sh(examples.replace("/dev/sdb", laptop).replace("/dev/sdc1", member));

  await guest.sh(`
    for name in laptop nas clone vm; do
      mounted /mnt/$name
    done
    stc-umount /mnt/{laptop,nas,clone,vm}
    closed
  `);
});

test("a copy never gets its original's crypttab name", async () => {
  await guest.sh(`
    secret_vault vault.img
    cp vault.img copy.img
    loop vault.img
    echo "vault UUID=$(cryptsetup luksUUID vault.img) /work/key" >/etc/crypttab

    stc-mount copy.img /mnt/copy
    test ! -e /dev/mapper/vault
    stc-umount copy.img
    settle

    stc start vault
    stc-mount copy.img /mnt/copy
    stc-umount copy.img
    test -b /dev/mapper/vault
    stc stop vault
    closed
  `);
});

test("the intact partition of a cut GPT image mounts", async () => {
  await guest.sh(`
    disk cut.img gpt linux-generic linux-generic
    fill cut.img 1 INTACT
    truncate -s 12M cut.img

    stc-mount --partition=1 cut.img /mnt/x
    touch /mnt/x/f
    stc-umount cut.img
    closed

    for flag in --read-only --options=ro; do
      stc-mount $flag --partition=INTACT cut.img /mnt/x
      test -e /mnt/x/f
      stc-umount /mnt/x
      closed
    done
  `);

  expect(await guest.refused("stc-mount cut.img /mnt/x")).toMatch(/cut short[\s\S]*Pick an intact one/);
});
