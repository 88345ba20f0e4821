import { describe, expect, test } from "vitest";
import { UPGRADED_RELEASES } from "../beds/release.ts";
import { failsAfterTrial } from "../beds/replace.ts";
import { addToFstab, guest } from "./guest.ts";
import { SIX_LOOPS, threeArrays } from "./three-arrays.ts";

// A release starts the units, and this version must list them, change them and take them down.
// See upgrade-later.test.ts for what the first release could not make.

const states = async (command) => (await guest.json(`${command} --json=short`)).map(({ state }) => state);

describe.each(UPGRADED_RELEASES)("after release %s", (release) => {
  const old = `/share/releases/${release}/bin`;

  /** Has the release make one mount of each kind. Only /mnt/vault is an automount, and it is left idle. */
  const mountEachKind = () =>
    guest.sh(`
      image plain.img plain
      secret_vault vault.img
      os root
      disk system.raw gpt root-ARCH home
      fill system.raw 1 ROOT root
      fill system.raw 2 HOME
      mkdir -p app.mstack/{layer@1,layer@2,rw}

      ${old}/stc-mount plain.img
      ${old}/stc-mount -T /mnt/tmpfs
      ${old}/stc-mount system.raw /mnt/system
      ${old}/stc-mount app.mstack /mnt/app
      ${old}/stc-mount -A --timeout-idle-sec=1 --key-file=- vault.img /mnt/vault <key
      echo kept >/mnt/vault/file
      await locked
    `);

  test("plain mounts, an idle encrypted automount, a partitioned image and a mount stack are taken down", async () => {
    await mountEachKind();

    const named = await states("stc status plain.img /mnt/tmpfs vault.img /mnt/system/home /mnt/app");
    expect(named).toEqual(["mounted", "mounted", "idle", "mounted", "mounted"]);
    // Without a target, tmpfs and overlays are left out.
    const all = await guest.json("stc status --json=short");
    expect(Object.fromEntries(all.map(({ where, state }) => [where, state]))).toMatchObject({
      "/run/media/system/plain": "mounted",
      "/mnt/system": "mounted",
      "/mnt/system/home": "mounted",
      "/mnt/vault": "idle",
    });
    expect(await guest.json("stc-mount --json=short plain.img")).toMatchObject({ changed: false });

    await guest.sh(`
      stc-umount plain.img /mnt/tmpfs vault.img system.raw /mnt/app
      closed
    `);
    expect(await guest.sh("losetup")).toBe("");
  });

  test("--replace changes their options or their source, and leaves none of their layers", async () => {
    await mountEachKind();

    await guest.sh(`
      stc-mount --replace -o noexec plain.img $MEDIA/plain
      options $MEDIA/plain | grep noexec
      stc-umount plain.img
      test ! -e $MEDIA/plain
      ${old}/stc-mount plain.img /mnt/plain
    `);

    // A mount with others below it, such as /mnt/system, cannot be replaced.
    for (const where of ["/mnt/plain", "/mnt/tmpfs", "/mnt/vault", "/mnt/app", "/mnt/system/home"]) {
      await guest.sh(`
        image new.img NEW
        stc-mount --replace new.img ${where}
        test $(label_at ${where}) = NEW
        stc-umount ${where}
      `);
    }

    await guest.sh(`
      stc-umount system.raw
      closed
    `);
    expect(await guest.sh("losetup")).toBe("");
  });

  test("an encrypted automount is put back, with its key, if its replacement fails", async () => {
    await guest.sh(`
      secret_vault vault.img
      image new.img
      ${old}/stc-mount -A --timeout-idle-sec=1 --key-file=- vault.img /mnt/vault <key
      echo kept >/mnt/vault/file
      await locked
    `);

    const error = await guest.refused(`stc-mount --replace ${failsAfterTrial("/mnt/vault")} new.img /mnt/vault`);

    expect(error).toContain("the old mount is back");
    expect(await guest.sh("cat /mnt/vault/file")).toBe("kept");
    await guest.sh(`
      await locked
      stc-umount /mnt/vault
      closed
    `);
  });

  test("--persist --replace changes a running mount, and gives it a line", async () => {
    await guest.sh(addToFstab("# kept"));
    await guest.sh(`
      cp /etc/fstab fstab.before
      image photos.img
      ${old}/stc-mount photos.img /mnt/photos

      stc-mount --persist --replace -o noexec photos.img /mnt/photos

      options /mnt/photos | grep noexec
      grep '^/work/photos.img /mnt/photos ext4 .*noexec' /etc/fstab
      stc-umount --forget /mnt/photos
      cmp /etc/fstab fstab.before
      closed
    `);
  });

  test("a stack of RAID, LVM and LUKS from stc.conf is listed, remounted and stopped", async () => {
    await threeArrays(SIX_LOOPS);
    await guest.sh(`${old}/stc start MyData`);

    expect(await states("stc list")).toEqual(Array(6).fill("running"));
    expect(await states("stc status MyData")).toEqual(["mounted"]);
    expect(await guest.json("stc start --json=short MyData")).toMatchObject([{ changed: false }]);

    await guest.sh(`
      stc-mount --replace -o noexec /dev/mapper/mydata /mnt/data
      options /mnt/data | grep noexec

      stc stop MyData
      closed
    `);
  });
});
