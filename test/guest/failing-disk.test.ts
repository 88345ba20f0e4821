import { expect, test } from "vitest";
import { guest } from "./guest.ts";

const LAST_SECTOR = 48 * 2048 - 1;

const FILES = `
  mkdir -p files/folder
  echo saved >files/who
  echo inner >files/folder/who
  head -c 64k /dev/urandom >files/large
  truncate -s 48M a.img
`;

/** An ext4 that is due for a full check, as /dev/mapper/bad. */
const failingDisk = (sector: string) =>
  guest.sh(`
    ${FILES}
    mkfs.ext4 -q -b 4096 -d files a.img
    debugfs -w -R 'ssv state 0' a.img
    with_bad_sectors a.img ${sector}
  `);

/** Prints the checksum of each file below a mount point that can be read. */
const readable = (where: string) => `cd ${where}; find . -type f -exec cksum {} + 2>/dev/null | sort || true`;

test.each([
  ["beside the superblock", "40"],
  ["at the end", `${LAST_SECTOR}`],
  ["in the journal", "$(sector_of a.img '<8>' 5)"],
  ["in a file", "$(sector_of a.img /large 3)"],
  ["in a directory", "$(sector_of a.img /folder 0)"],
])("with a bad sector %s, --read-only reads all that mount -o ro reads", async (_place, sector) => {
  await failingDisk(sector);
  const before = await guest.sh("cksum a.img");

  await guest.sh("stc-mount --read-only /dev/mapper/bad /mnt/a");

  const ours = await guest.sh(readable("/mnt/a"));
  await guest.sh(`
    stc-mount --read-only /dev/mapper/bad /mnt/a
    stc-umount /mnt/a
    clean
  `);
  expect(await guest.sh("cksum a.img")).toBe(before);
  await guest.sh("mount --mkdir -t ext4 -o ro /dev/mapper/bad /mnt/plain");
  expect(ours).toBe(await guest.sh(readable("/mnt/plain")));
  expect(ours).toContain("./who");
});

test("a journal is replayed though a sector beside its blocks is bad", async () => {
  await guest.sh(`
    ${FILES}
    mkfs.ext4 -q -b 4096 a.img
    leave_dirty $(loop a.img)
    losetup -D
    with_bad_sectors a.img 40
  `);

  const warning = await guest.sh("stc-mount --read-only /dev/mapper/bad /mnt/a 2>&1; ls /mnt/a/late");

  expect(warning).toMatch(/I\/O error[\s\S]*ddrescue/);
});

test.each([
  ["superblock", "2", "--read-only"],
  ["superblock", "2", ""],
  ["last sector", `${LAST_SECTOR}`, ""],
  ["root directory", "$(sector_of a.img / 0)", ""],
  ["journal's superblock", "$(sector_of a.img '<8>' 0)", "--read-only"],
])("an unreadable %s (sector %s, '%s') is called an I/O error", async (_place, sector, flags) => {
  await failingDisk(sector);

  const refusal = await guest.refused(`stc-mount ${flags} /dev/mapper/bad /mnt/a`);

  expect(refusal).toMatch(/I\/O error[\s\S]*ddrescue/);
  expect(refusal).not.toMatch(/encrypted|repair it/);
  await guest.sh("clean");
});

test("the intact partition of a disk is mounted, though another and the end of its GPT cannot be read", async () => {
  await guest.sh(`
    signed two
    disk a.img gpt linux-generic linux-generic
    fill a.img 1 one
    fill a.img 2 two two
    with_bad_sectors a.img 2050 $((18 * 2048 - 1))
  `);

  const report = await guest.sh("stc-mount --read-only /dev/mapper/bad /mnt/a 2>&1; cat /mnt/a/who");

  expect(report).toMatch(/partition 1 is left out: its start gives I\/O errors[\s\S]*\ntwo$/);
});
