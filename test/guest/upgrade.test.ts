import { expect, test } from "vitest";
import { guest } from "./guest.ts";
import { SIX_LOOPS, threeArrays } from "./three-arrays.ts";

// The last release starts the units, and this version must list them and take them down.
const OLD = "/share/release/bin";

test("plain mounts, an idle encrypted automount, a partitioned image and a mount stack", async () => {
  await guest.sh(`printf secret >key; image a.img plain; truncate -s 32M b.img; luks b.img; os r
    disk c.raw gpt root-ARCH home; fill c.raw 1 R r; fill c.raw 2 H; mkdir -p s.mstack/layer@{1,2} s.mstack/rw
    ${OLD}/stc-mount a.img; ${OLD}/stc-mount -T /mnt/t; ${OLD}/stc-mount c.raw /mnt/c; ${OLD}/stc-mount s.mstack /mnt/s
    ${OLD}/stc-mount -A --timeout-idle-sec=1 --key-file=- b.img /mnt/b <key; touch /mnt/b/f; await locked`);
  const states = await guest.json("stc status --json=short a.img /mnt/t b.img /mnt/c/home /mnt/s");
  expect(states.map(({ state }) => state)).toEqual(["mounted", "mounted", "idle", "mounted", "mounted"]);
  expect(await guest.json("stc-mount --json=short a.img")).toMatchObject({ changed: false });
  await guest.sh(`stc-umount a.img /mnt/t b.img c.raw /mnt/s; closed; test -z "$(losetup)"`);
});

test("a stack of RAID, LVM and LUKS from stc.conf", async () => {
  await threeArrays(SIX_LOOPS);
  await guest.sh(`${OLD}/stc start MyData`);
  expect((await guest.json("stc list --json=short")).map(({ state }) => state)).toEqual(Array(6).fill("running"));
  await guest.sh("stc stop MyData; closed");
});
