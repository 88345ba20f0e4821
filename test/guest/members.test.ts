import { expect, test } from "vitest";
import { guest } from "./guest.ts";

// File systems, arrays and volume groups on several disks. The kernel's count of written sectors tells what was spared.

/** Attaches one.img and two.img, and gives their loop devices. */
async function twoDisks(size: string) {
  const devices = await guest.sh(`
    truncate -s ${size} one.img two.img
    loop one.img
    loop two.img
  `);
  return devices.split("\n");
}

/** The command that a refusal tells the user to run. */
const adviceIn = (refusal: string) => /run: (stc-mount .*)/.exec(refusal)[1];

test("a snapshot of one disk of a btrfs is never joined to the real other disk", async () => {
  const [one, two] = await twoDisks("128M");
  await guest.sh(`
    mkfs.btrfs -q -K -d raid1 -m raid1 ${one} ${two} >/dev/null
    signed data
    copy_into data ${one}
    settle
    written ${one} ${two} >counts
  `);
  const writeAndUnmount = () =>
    guest.sh(`
      grep -x data /mnt/x/who
      echo changed >/mnt/x/who
      stc-umount /mnt/x
      closed
      written ${one} ${two} | diff counts -
    `);

  const refusal = await guest.refused(`stc-mount --ephemeral ${one} /mnt/x`);
  expect(refusal).toContain("only 1 of its 2 disks");
  expect(adviceIn(refusal)).toBe(`stc-mount --ephemeral --member=${two} ${one} /mnt/x`);
  expect(await guest.refused(`stc-mount --ephemeral -o device=${two} ${one} /mnt/x`)).toContain("with --member");

  await guest.sh(adviceIn(refusal));
  expect(await guest.json(`${adviceIn(refusal)} --json=short`)).toMatchObject({ changed: false });
  await writeAndUnmount();

  await guest.sh(`stc-mount --ephemeral --degraded ${one} /mnt/x`);
  expect(await guest.refused(`stc-mount ${two} /mnt/y`)).toContain("a snapshot of it is mounted at /mnt/x");
  await writeAndUnmount();
});

test("images of a btrfs are written together, and one alone takes no attached disk", async () => {
  const [one, two] = await twoDisks("128M");
  await guest.sh(`
    mkfs.btrfs -q -K -d raid1 -m raid1 ${one} ${two} >/dev/null
    settle
    losetup -d ${one}
    written ${two} >counts
  `);

  expect(await guest.refused("stc-mount one.img /mnt/x")).toContain(`${two} has the same UUID`);
  expect(await guest.refused("stc-mount --degraded one.img /mnt/x")).toContain("the kernel would join it");
  await guest.sh(`
    written ${two} | diff counts -
    losetup -d ${two}

    stc-mount --member=two.img one.img /mnt/x
    echo kept >/mnt/x/file
    stc-umount /mnt/x

    stc-mount --degraded two.img /mnt/x
    grep kept /mnt/x/file
    stc-umount two.img
    closed
  `);
});

test("an external journal gets a snapshot of its own, in which it is replayed", async () => {
  const [data, journal] = await twoDisks("16M");
  await guest.sh(`
    mkfs.ext4 -q -b 4096 -O journal_dev ${journal}
    mkfs.ext4 -q -b 4096 -J device=${journal} ${data}
    leave_dirty ${data}
    settle
    written ${data} ${journal} >counts
  `);

  const refusal = await guest.refused(`stc-mount --read-only ${data} /mnt/x`);
  expect(refusal).toContain("journal on another disk");

  await guest.sh(`
    ${adviceIn(refusal)}
    grep late /mnt/x/late
    stc-umount ${journal}

    stc-mount --read-only --degraded ${data} /mnt/x
    test -e /mnt/x/old
    stc-umount /mnt/x
    closed
    written ${data} ${journal} | diff counts -
  `);
});

test("a volume group on two disks opens beside its original, and a stray member is refused", async () => {
  const [one, two] = await twoDisks("12M");
  await guest.sh(`
    vgcreate -q vg ${one} ${two}
    lvcreate -qy -Zn -n data -l 100%FREE vg
    signed data
    ext4_from data /dev/vg/data
    image stray.img
    settle
    written ${one} ${two} >counts
    storage_state >before
  `);

  const refusal = await guest.refused(`stc-mount --ephemeral ${one} /mnt/x`);
  expect(refusal).toContain("the volume group vg has only 1 of its 2 disks");
  expect(await guest.refused(`${adviceIn(refusal)} --member=stray.img`)).toContain("stray.img holds no part of it");
  expect(await guest.refused(`${adviceIn(refusal)} --member=${one}`)).toContain("given twice");

  await guest.sh(`
    ${adviceIn(refusal)}
    echo changed >/mnt/x/who
    stc-umount /mnt/x
    storage_state | diff before -
    written ${one} ${two} | diff counts -
  `);
});

test("the advice for a stripe that is assembled already works, and its images are written together", async () => {
  const [one, two] = await twoDisks("12M");
  await guest.sh(`
    mdadm -q --create /dev/md/stripe --level=0 --raid-devices=2 --run ${one} ${two}
    signed data
    ext4_from data /dev/md/stripe
    settle
    written ${one} ${two} >counts
  `);

  const refusal = await guest.refused(`stc-mount --read-only ${one} /mnt/x`);
  const [, array] = /(\/dev\/md\d+) is assembled/.exec(refusal);
  await guest.sh(`
    ${adviceIn(refusal)}
    stc-mount --read-only ${array} /mnt/y
    cmp /mnt/x/who /mnt/y/who
    stc-umount /mnt/x /mnt/y
    written ${one} ${two} | diff counts -

    shelve_disks
    stc-mount --dry-run --member=two.img one.img /mnt/x | grep 'mdadm --assemble'
    stc-mount --member=two.img one.img /mnt/x
    echo changed >/mnt/x/who
    stc-umount /mnt/x
    closed
  `);
});

test("while a snapshot lies on a disk, neither it nor a partition of it is mounted for writing", async () => {
  const disk = await guest.sh(`
    partitioned disk.img 10M dos ,,L
    signed data
    ext4_from data \${DISK}p1 -L data
    settle
    stc-mount -q --read-only $DISK /mnt/x
    echo $DISK
  `);

  for (const source of [disk, `${disk}p1`, "LABEL=data"])
    expect(await guest.refused(`stc-mount ${source} /mnt/y`), source).toContain(
      "a snapshot of it is mounted at /mnt/x",
    );
  expect(await guest.sh("stc-mount --list --no-legend | grep ' data '")).toMatch(new RegExp(`^${disk}p1 [^\\n]*$`));

  await guest.sh(`
    stc-mount --replace ${disk}p1 /mnt/x
    touch /mnt/x/file
    stc-umount LABEL=data
    closed
  `);
});
