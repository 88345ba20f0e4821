import { describe, expect, test } from "vitest";
import { UPGRADED_RELEASES } from "../beds/release.ts";
import { addToFstab, guest } from "./guest.ts";

// As upgrade.test.ts, for what came after the first release: --persist, [Media] sections and other machines' disks.

const status = async (target) => (await guest.json(`stc status --json=short ${target}`))[0];

describe.each(UPGRADED_RELEASES.filter((release) => release !== "0.1.0"))("after release %s", (release) => {
  const old = `/share/releases/${release}/bin`;

  // After a boot, what runs is no longer the release's own units, but those that systemd makes from its lines.
  describe.each([
    ["its own units", false],
    ["systemd's units for its lines", true],
  ])("with %s", (_units, asAfterBoot) => {
    const PHOTOS = "--persist -A --timeout-idle-sec=5min -o noexec LABEL=PHOTOS /mnt/photos";
    const VAULT = "--persist --automount=no --key-file=key $(cat vault-disk) /mnt/vault";

    async function persistBoth() {
      await guest.sh(addToFstab("# kept"));
      await guest.sh(`
        cp /etc/fstab fstab.before
        image photos.img PHOTOS
        loop photos.img
        secret_vault vault.img
        plug_disk vault.img >vault-disk

        ${old}/stc-mount ${PHOTOS}
        ${old}/stc-mount ${VAULT}
        cp /etc/fstab fstab.released
        cp /etc/crypttab crypttab.released
        test $(cat /etc/fstab /etc/crypttab | grep -c x-stc.persist) = 3
      `);
      if (!asAfterBoot) return;
      await guest.sh(`
        ${old}/stc-umount /mnt/photos /mnt/vault
        # systemd keeps a stopped transient unit for as long as a line of fstab makes a target want it.
        cp fstab.before /etc/fstab
        systemctl daemon-reload
        await closed
        cp fstab.released /etc/fstab
        systemctl daemon-reload
        systemctl start mnt-photos.automount mnt-vault.mount
        ls /mnt/photos
        clean
      `);
    }

    const forgetBoth = () =>
      guest.sh(`
        stc-umount --forget /mnt/photos /mnt/vault

        cmp /etc/fstab fstab.before
        test ! -s /etc/crypttab
        not armed /mnt/photos
        not mounted /mnt/photos
        not mounted /mnt/vault
        closed
      `);

    test("--persist again leaves the mounts and at most updates their lines, which --forget removes", async () => {
      await persistBoth();

      expect(await status("/mnt/photos")).toMatchObject({ state: "mounted", idleTimeoutUSec: 300_000_000 });
      expect(await status("/mnt/vault")).toMatchObject({ state: "mounted", stack: { below: [{ kind: "luks" }] } });
      const mountIds = () => guest.sh("findmnt -rn -o ID,TARGET | grep /mnt/");
      const before = await mountIds();
      for (const words of [PHOTOS, VAULT]) {
        await guest.sh(`stc-mount ${words}`);
        expect(await guest.json(`stc-mount --json=short ${words}`), words).toMatchObject({ changed: false, edits: [] });
      }
      expect(await mountIds()).toBe(before);
      await guest.sh(`
        grep /mnt/photos fstab.released | grep -Fxf - /etc/fstab
        sed s/,timeout=1min// /etc/crypttab | cmp - crypttab.released
      `);

      await forgetBoth();
    });

    test("--persist --replace changes the mounts and their lines", async () => {
      await persistBoth();

      await guest.sh(`
        image new.img NEW
        stc-mount --persist --replace new.img /mnt/photos
        stc-mount --replace -o noexec ${VAULT}
      `);

      expect(await guest.sh("label_at /mnt/photos")).toBe("NEW");
      expect(await guest.sh("options /mnt/vault")).toContain("noexec");
      expect(await guest.sh("findmnt --fstab -n -o SOURCE /mnt/photos")).toBe("/work/new.img");
      expect(await guest.sh("findmnt --fstab -n -o OPTIONS /mnt/vault")).toMatch(/^.*noexec.*$/);
      await guest.sh("sed s/,timeout=1min// /etc/crypttab | cmp - crypttab.released");

      await forgetBoth();
    });
  });

  test("a medium that a [Media] section armed is listed, changed and taken down, and the section holds", async () => {
    const stick = await guest.sh("formatted_disk mkfs.vfat -I -n EOS_DIGITAL");
    await guest.sh(`
      cat >/etc/stc.conf <<END
      [Media camera]
      MediaLabel=EOS_*
      MediaOwner=alice
      MediaOptions=noexec
      MediaMountPath=/mnt/camera
      MediaIdleTimeout=5min
      END
      ${old}/stc-mount --hotplug ${stick}
    `);
    async function expectPolicy() {
      expect(await status(stick)).toMatchObject({ where: "/mnt/camera", state: "idle", idleTimeoutUSec: 300_000_000 });
      expect(await guest.sh("stat -c %U /mnt/camera/.")).toBe("alice");
      expect(await guest.sh("options /mnt/camera")).toContain("nosuid,nodev,noexec");
    }

    expect(await guest.sh("stc verify --config=/etc/stc.conf")).toMatch(/^Errors: 0, warnings: 0/);
    await expectPolicy();
    expect(await guest.json(`stc-mount --json=short --hotplug ${stick}`)).toMatchObject({ changed: false });

    await guest.sh(`
      stc-mount --replace -o ro ${stick} /mnt/camera
      ls /mnt/camera
      options /mnt/camera | grep ^ro,

      stc-umount ${stick}
      not armed /mnt/camera
      not mounted /mnt/camera
      disconnect_disk ${stick} camera
      expect_clean
    `);

    expect(await guest.sh("reconnect_disk camera")).toBe(stick);
    await guest.sh(`stc-mount --hotplug ${stick}`);
    await expectPolicy();
  });

  describe.each([
    ["--read-only", "--read-only --key-file=key vault.img", "ro"],
    ["--ephemeral", "--ephemeral --key-file=key vault.img", "rw"],
    ["a qcow2 image", "--key-file=key vault.qcow2", "rw"],
  ])("the running units of %s", (_name, words, access) => {
    const mountWithRelease = () =>
      guest.sh(`
        secret_vault vault.img
        qemu-img convert -O qcow2 vault.img vault.qcow2
        cksum vault.img >sum
        ${old}/stc-mount ${words} /mnt/x
      `);

    async function expectNothingLeft() {
      await guest.sh(`
        closed
        not pgrep qemu-nbd
        not compgen -G '/run/udev/rules.d/*stc-????????????.rules'
        cksum vault.img | cmp - sum
      `);
      expect(await guest.sh("losetup")).toBe("");
    }

    test("are listed, and taken down by the name of their source", async () => {
      await mountWithRelease();
      const source = words.split(" ").at(-1);

      expect(await status(source)).toMatchObject({
        where: "/mnt/x",
        state: "mounted",
        options: expect.arrayContaining([access]),
      });
      expect(await guest.json(`stc-mount --json=short ${words} /mnt/x`)).toMatchObject({ changed: false });

      await guest.sh(`stc-umount ${source}`);
      await expectNothingLeft();
    });

    test("go when --replace gives the mount point another source", async () => {
      await mountWithRelease();

      await guest.sh(`
        image new.img NEW
        stc-mount --replace new.img /mnt/x
      `);

      expect(await guest.sh("label_at /mnt/x")).toBe("NEW");
      await guest.sh(`
        locked
        stc-umount /mnt/x
      `);
      await expectNothingLeft();
    });
  });
});
