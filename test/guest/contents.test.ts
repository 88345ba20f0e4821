import { expect, test } from "vitest";
import { libraryProgram } from "../beds/library.ts";
import { guest } from "./guest.ts";

const flatten = (node) => [node, ...node.children.flatMap(flatten)];

const contentsOf = async (words: string) => flatten(await guest.json(`stc-mount --list --json=short ${words}`));

const laptop = () =>
  guest.sh(`
    partitioned laptop.img 64M gpt ,8M,U ,,L
    esp \${DISK}p1
    printf secret >key
    luks \${DISK}p2 -
    cryptsetup open -d key \${DISK}p2 made
    group_on /dev/mapper/made laptop root:16M home:12M
    system_in root
    signed home
    ext4_from root /dev/laptop/root
    ext4_from home /dev/laptop/home -L homes
    shelve_disks
  `);

test("a locked volume is shown as locked, and with its key each volume with the flags that mount it", async () => {
  await laptop();
  const before = await guest.sh("cksum laptop.img; storage_state");

  const locked = await contentsOf("laptop.img");
  const open = await contentsOf("--key-file=key laptop.img");

  expect(locked).toMatchObject([
    { kind: "image", type: "gpt", size: 64 * 2 ** 20 },
    { kind: "partition", label: "UEFI", flags: ["--partition=1"] },
    { type: "crypto_LUKS", locked: true, note: null },
  ]);
  expect(open.slice(2, 4)).toMatchObject([{ locked: false }, { kind: "decrypted", type: "LVM2_member" }]);
  expect(open.find(({ name }) => name === "laptop/root")).toMatchObject({ system: "System root", size: 16 * 2 ** 20 });
  expect(await guest.sh("cksum laptop.img; storage_state")).toBe(before);
  const { flags } = open.find(({ label }) => label === "homes");
  expect(await guest.sh(`stc run --key-file=key ${flags.join(" ")} laptop.img -- cat who`)).toBe("home");
});

test("a passphrase may be typed, and a wrong key leaves the volume locked", async () => {
  await laptop();

  const typed = await guest.sh("answer_prompts Passphrase 'stc-mount --list laptop.img' secret");
  const wrong = await guest.sh("echo wrong | stc-mount --list --key-file=- laptop.img");

  expect(typed).toMatch(/laptop\/root .*System root/);
  expect(wrong).toMatch(/crypto_LUKS .*locked; the key on standard input is wrong/);
  await guest.sh("closed");
});

test("a user sees the partitions of an image that they can read", async () => {
  await laptop();

  const table = await guest.sh("runuser -u alice -- stc-mount --list laptop.img");

  expect(table).toMatch(/├─1 .*vfat +UEFI +--partition=1.*\n└─2 .*crypto_LUKS .*locked/);
});

test("a disk that is in use is shown as the kernel has it, and its idle partition is looked into", async () => {
  await laptop();
  const disk = await guest.sh("loop -P laptop.img");
  await guest.sh(`mount --mkdir ${disk}p1 /mnt/esp`);

  const nodes = await contentsOf(`--key-file=key ${disk}`);

  expect(nodes[1]).toMatchObject({ name: `${disk}p1`, mountpoints: ["/mnt/esp"] });
  expect(nodes.find(({ system }) => system)).toMatchObject({ flags: ["--partition=2", "--volume=laptop/root"] });
  await guest.sh("closed");
});

test("subvolumes, half of a mirror and a virtual machine's image are looked into, also by the library", async () => {
  await guest.sh(`
    truncate -s 128M left.img right.img
    mirror made $(loop left.img) $(loop right.img)
    mkfs.btrfs -q /dev/md/made
    mount --mkdir /dev/md/made /mnt/top
    btrfs -q subvolume create /mnt/top/@
    btrfs -q subvolume create /mnt/top/@home
    system_in /mnt/top/@
    umount /mnt/top
    shelve_disks
    qemu-img convert -O qcow2 left.img vm.qcow2
  `);

  const nodes = flatten(await guest.json(libraryProgram("/usr/local", "", 'log(await stc.listContents("vm.qcow2"));')));

  expect(nodes).toMatchObject([
    { type: "linux_raid_member" },
    { kind: "array", type: "btrfs" },
    { name: "/@", system: "System @", flags: ["--options=subvol=/@"] },
    { name: "/@home", system: null },
  ]);
  await guest.sh("closed");
});
