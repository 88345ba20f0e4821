import { expect, test } from "vitest";
import { bed } from "./manager.ts";

// A user manager gets no snapshot, so these are the ways without one.

const DIRTY = `
  image live.img
  mount --mkdir live.img l
  touch l/f
  sync -f l
  cp live.img a.img
  umount l
  cksum a.img >sum
`;

test.each([
  ["an image", "a.img"],
  ["a device", "$(loop a.img)"],
])("--read-only leaves %s unchanged, and says that the journal is not replayed", async (_name, source) => {
  const { stderr, status } = await bed.run(`
    ${DIRTY}
    S=${source}
    stc-mount --user --read-only $S m
    not touch m/x
    stc-mount --user --read-only --json=short $S m | grep '"changed":false'
    options $PWD/m | grep nosuid,nodev
    stc-umount --user $S
    cksum a.img | cmp - sum
    expect_clean
  `);
  expect({ status, stderr }).toEqual({ status: 0, stderr: expect.stringContaining("no journal is replayed") });
});

test.each([
  ["--ephemeral a.img m", "--ephemeral needs root, the system manager and device-mapper"],
  ["--read-only --ephemeral a.img m", "--read-only does not go with --ephemeral"],
  ["--read-only -o rw a.img m", "--read-only does not go with rw"],
  ["--read-only -o offset=512 a.img m", "--read-only does not go with offset"],
  ["--read-only -T m", "--read-only is for devices and images"],
  ["--ephemeral -o bind . m", "--ephemeral is for devices and images"],
  ["--read-only --all --fstab=table", "does not work on a line of fstab"],
  ["--volume=root a.img m", "it holds no volume group"],
  ["noise m", "it has no signature that blkid knows"],
])("stc-mount %s is refused", async (words, cause) => {
  const setUp = `
    image a.img
    echo "$PWD/a.img $PWD/m ext4" >table
    head -c 2M <(yes) >noise
  `;
  const error = await bed.refused(`
    ${setUp}
    stc-mount --user ${words}
  `);
  expect(error).toContain(cause);
  await bed.sh("clean");
});

test("the intact partition of a cut image mounts, and the others are called cut", async () => {
  await bed.sh(`
    disk a.img dos 83 83
    fill a.img 1 A
    disk b.img gpt linux-generic home
    truncate -s 12M a.img b.img
  `);
  for (const words of ["a.img", "--partition=2 a.img", "b.img"])
    expect(await bed.refused(`stc-mount --user ${words} m`)).toContain("it is cut short");
  await bed.sh(`
    stc-mount --user --partition=1 a.img m
    mounted $PWD/m
    stc-umount --user a.img
    expect_clean
  `);
});

test("an image of a disk with 4096-byte sectors and an MBR mounts", async () => {
  await bed.sh(`
    truncate -s 24M a.img
    device=$(loop --sector-size 4096 a.img)
    echo 256, | sfdisk -q --no-reread --no-tell-kernel $device
    losetup -d $device
    truncate -s 16M part
    mkfs.ext4 -q -b 4096 part
    put a.img 1 part
    stc-mount --user a.img m
    test -d m/lost+found
    stc-umount --user a.img
    expect_clean
  `);
});

test("the prefixes of older flags keep their meaning", async () => {
  await bed.sh(`
    stc-mount --user -T m
    stc-mount --user -T m/n
    stc-mount --user -u --re m
    image a.img
    stc-mount --user a.img m
  `);
  const output = await bed.sh(`
    stc-umount --user --e m
    clean
  `);
  expect(output).toContain("safe to remove");
});

test("an image gets another loop device if someone else has claimed the chosen one", async () => {
  await bed.sh(`
    disk claimed.img dos 83
    fill claimed.img 1 A
    stc-mount --user claimed.img m
    device=$(findmnt -no SOURCE m | sed 's/p1$//')
    stc-umount --user claimed.img
    claim='fs.openSync(process.argv[1], fs.constants.O_EXCL); fs.writeFileSync("claim", ""); setInterval(() => {}, 1e3)'
    hold node -e "$claim" $device
    await test -e claim

    stc-mount --user claimed.img m

    test $(findmnt -no SOURCE m) != "$device"p1
    stc-umount --user claimed.img
    expect_clean
  `);
});
