import { expect, test } from "vitest";
import { guest } from "./guest.ts";

/** Runs a command dry and then for real. Both must end alike and print the same, which is returned. */
async function dryAndReal(command: string) {
  const { status, stdout, stderr } = await guest.run(`${command} --json=short --dry-run`);
  await guest.sh("not mounted /mnt/x");
  const real = await guest.run(`${command} --json=short`);

  expect({ status, stdout, stderr }).toEqual({ status: real.status, stdout: real.stdout, stderr: real.stderr });
  return real;
}

const refusal = (text: string) => ({ status: 1, stderr: expect.stringContaining(text) });

/** A script that builds on disk.img, or on its only partition, and closes all again. */
const build = (steps: string, partitioned = false) => `
  truncate -s 48M disk.img
  ${partitioned ? "echo , | sfdisk -q -X gpt disk.img" : ""}
  disk=$(loop --partscan disk.img)
  device=\${disk}${partitioned ? "p1" : ""}
  ${steps}
  close_stack
  losetup --detach-all
  settle
`;

test("a member of a firmware RAID is refused, as no layer opens it", async () => {
  await guest.sh(`
    truncate -s 4M member.img
    printf 'Intel Raid ISM Cfg Sig. 1.1.00' | dd of=member.img bs=512 seek=8190 conv=notrunc status=none
  `);

  expect(await dryAndReal("stc-mount member.img /mnt/x")).toMatchObject(refusal("isw_raid_member"));
  expect(await dryAndReal("stc-mount --read-only member.img /mnt/x")).toMatchObject(refusal("isw_raid_member"));
});

test("partitions are read through a loop device and a snapshot", async () => {
  await guest.sh(`
    disk disk.img dos 83 83
    fill disk.img 1 data
  `);

  for (const [flags, text] of [
    ["--partition=2", "looks empty"],
    ["--ephemeral --partition=3", "no partition 3"],
    ["--partition=1 --volume=root", "no volume group"],
  ] as const)
    expect(await dryAndReal(`stc-mount ${flags} disk.img /mnt/x`)).toMatchObject(refusal(text));
  expect((await dryAndReal("stc-mount --read-only disk.img /mnt/x")).stdout).toContain("stc-partition-");
});

test("a tree that is read-only gets no check", async () => {
  await guest.sh(`
    os tree
    disk os.img gpt root-ARCH home
    fill os.img 1 root tree
    fill os.img 2 home
  `);

  const { status, stdout } = await dryAndReal("stc dissect --read-only --mkdir --mount os.img /mnt/x");

  expect(status).toBe(0);
  expect(stdout).not.toContain("fsck");
});

test("half a mirror is refused, and with --degraded planned up to the volume inside", async () => {
  await guest.sh(build(`stack_mirrored "$device" && mkfs.ext4 -q "$TOP"`, true));

  expect(await dryAndReal("stc-mount disk.img /mnt/x")).toMatchObject(refusal("only 1 of its 2 disks"));
  const { stdout } = await dryAndReal("stc-mount --degraded disk.img /mnt/x");
  expect(JSON.parse(stdout)).toMatchObject({ what: "/dev/mapper/vg-root", type: "ext4" });
});

test("the volumes of a group in an image are known, also in a snapshot", async () => {
  await guest.sh(build(`stack_volumes "$device" && mkfs.ext4 -q "$TOP"`));

  expect(await dryAndReal("stc-mount --volume=home disk.img /mnt/x")).toMatchObject(refusal("no volume home"));
  expect(await dryAndReal("stc-mount --volume=swap disk.img /mnt/x")).toMatchObject(refusal("swap space"));
  expect((await dryAndReal("stc-mount --ephemeral disk.img /mnt/x")).stdout).toContain('"type":"ext4"');
  expect(await guest.json("stc-mount --ephemeral --dry-run --json=short disk.img /mnt/x")).toMatchObject({
    changed: false,
  });
});

test("a wrong key file is refused", async () => {
  await guest.sh(`
    secret_vault vault.img
    printf wrong >other-key
  `);

  expect(await guest.refused("stc-mount --dry-run --key-file=other-key vault.img /mnt/x")).toContain("is wrong");
  expect(await guest.sh("stc-mount --dry-run --key-file=key vault.img /mnt/x")).toContain("stc-luks-");
});
