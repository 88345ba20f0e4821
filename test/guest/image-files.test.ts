import { expect, test } from "vitest";
import { guest } from "./guest.ts";

// Image files that are replaced, moved, cut short or in another format.

test.each([
  ["raw", "cp plain.img next"],
  ["packed", "zstd -q plain.img -o next"],
  ["qcow2", "qemu-img convert -O qcow2 plain.img next"],
])("a %s image that takes the name of a mounted one is another image", async (_kind, convert) => {
  const clone = (name: string) => `
    signed ${name}
    truncate -s 4M plain.img
    ext4_from ${name} plain.img
    ${convert}
  `;
  await guest.sh(`
    ${clone("old")}
    mv next clone
    stc-mount --ephemeral clone /mnt/old
    echo work >/mnt/old/work

    ${clone("new")}
    mv next clone
    stc-mount --ephemeral clone /mnt/new
    grep -x new /mnt/new/who
    grep -x work /mnt/old/work

    mv clone renamed
  `);

  expect(await guest.json("stc-mount --json=short --ephemeral renamed /mnt/new")).toMatchObject({ changed: false });
  await guest.sh(`
    stc-umount renamed
    not mounted /mnt/new
    grep -x work /mnt/old/work
    stc-umount /mnt/old
    closed
  `);
});

test.each(["dos", "gpt"])("a partition of %s that is cut short is read as far as it was saved", async (scheme) => {
  await guest.sh(`
    partitioned cut.img 48M ${scheme} ,,L
    signed data
    ext4_from data \${DISK}p1
    shelve_disks
    truncate -s 40M cut.img
  `);
  expect(await guest.refused("stc-mount --partition=1 cut.img /mnt/x")).toMatch(/cut short[\s\S]*add --read-only/);

  expect(await guest.sh("stc-mount --read-only cut.img /mnt/x 2>&1")).toContain(
    "partition 1 is cut short: 39M of its 4",
  );

  await guest.sh(`
    grep -x data /mnt/x/who
    device=$(findmnt -no SOURCE /mnt/x)
    dd if=$device of=/dev/null bs=1M skip=38 count=1 iflag=direct
    not dd if=$device of=/dev/null bs=1M skip=39 count=1 iflag=direct
    stc-umount cut.img
    closed
  `);
});

test("zip and bzip2 are unpacked, and other formats are named with their tools", async () => {
  await guest.sh(`
    signed data
    truncate -s 4M 'os [1].img'
    ext4_from data 'os [1].img'
    touch README other.img vm.ovf
    bzip2 -1 <'os [1].img' >os.bz2
    zip -q -nw one.zip README 'os [1].img'
    zip -q -nw two.zip other.img 'os [1].img'
    tar -cf vm.ova vm.ovf 'os [1].img'
    printf 'EVF\\t\\r\\n\\xff\\0' >case.E01
    split -b 1M --numeric-suffixes=1 -a 3 'os [1].img' disk.

    for file in os.bz2 one.zip; do
      stc-mount --read-only $file /mnt/x
      grep -x data /mnt/x/who
      stc-umount $file
    done
  `);

  expect(await guest.refused("stc-mount --read-only two.zip /mnt/x")).toMatch(/2 images\n +other.img\n +os \[1\].img/);
  expect(await guest.refused("stc-mount vm.ova /mnt/x")).toMatch(/an OVA[\s\S]*tar -xf/);
  expect(await guest.refused("stc-mount case.E01 /mnt/x")).toMatch(/Expert Witness[\s\S]*ewfmount/);
  expect(await guest.refused("stc-mount disk.001 /mnt/x")).toMatch(/split image[\s\S]*with cat/);
  await guest.sh("closed");
});

test("the advice for a backing file that has moved works, and the backing file is not taken for its image", async () => {
  await guest.sh(`
    mkdir old
    image old/base.img
    qemu-img create -q -f qcow2 -b /work/old/base.img -F raw vm.qcow2
    mv old/base.img .
  `);

  const [, advice] = /with: (qemu-img .*)/.exec(await guest.refused("stc-mount vm.qcow2 /mnt/x"));

  await guest.sh(`
    ${advice}
    stc-mount vm.qcow2 /mnt/x
    stc-umount base.img
    mounted /mnt/x
    stc-umount vm.qcow2
    closed
  `);
});

test("a hibernated Windows is writable under --ephemeral, and stays hibernated", async () => {
  await guest.sh(`
    truncate -s 8M windows.img
    mkfs.ntfs -qQF windows.img
    { printf hibr; head -c 8188 /dev/zero; } >hiberfil.sys
    ntfscp -q windows.img hiberfil.sys hiberfil.sys
    cksum windows.img >checksum

    stc-mount --ephemeral windows.img /mnt/x
    touch /mnt/x/file
    stc-umount /mnt/x
    cksum windows.img | diff checksum -
  `);
});
