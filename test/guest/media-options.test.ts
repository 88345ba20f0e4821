import { expect, test } from "vitest";
import { guest } from "./guest.ts";
import { useDebianPackage } from "./media.ts";

useDebianPackage();

const optionsOf = (label: string) => guest.sh(`cd $MEDIA/${label} && options $PWD`);

test.each([
  ["mkfs.vfat -I -n STICK", /noexec.*fmask=0077.*flush/],
  ["mkfs.ext4 -qF -L STICK", /noexec.*commit=7/],
  ["mkfs.btrfs -q --mixed -L STICK", /noexec.*compress=zstd.*commit=7/],
  ["mkfs.xfs -q --unsupported -L STICK", /noexec/],
])("after %s, a stick gets those options that it has", async (format, shown) => {
  const stick = await guest.sh(`formatted_disk ${format}`);
  await guest.sh(`
    join_media_group
    media_policy MediaOptions=noexec,umask=077,flush,commit=7,compress=zstd
  `);

  for (const command of ["stc-mount --hotplug", "as_alice stc-mount"]) {
    await guest.sh(`${command} ${stick}`);
    expect(await optionsOf("STICK"), command).toMatch(shown);
    await guest.sh(`stc-umount ${stick}`);
  }
});

test("under LUKS, the file system inside decides which options apply", async () => {
  const stick = await guest.sh("plug_disk");
  await guest.sh(`
    printf secret >key
    luks ${stick} VAULT
    udevadm trigger --settle ${stick}
    media_policy MediaOptions=umask=077,commit=7 MediaKeyFile=$PWD/key
  `);

  await guest.sh(`stc-mount --hotplug ${stick}`);

  expect(await optionsOf("VAULT")).toContain("commit=7");
});

test("neither stc.conf nor udev gives a stick suid or dev", async () => {
  const stick = await guest.sh("formatted_disk mkfs.ext4 -qF -L STICK");
  await guest.sh(`
    echo 'ENV{ID_FS_LABEL}=="STICK", ENV{SYSTEMD_MOUNT_OPTIONS}="suid,dev,sync"' >/etc/udev/rules.d/98-test.rules
    udevadm control --reload
    udevadm trigger --settle ${stick}
  `);

  await guest.sh(`stc-mount --hotplug ${stick}`);
  expect(await optionsOf("STICK")).toMatch(/nosuid,nodev.*sync/);

  await guest.sh(`
    stc-umount ${stick}
    media_policy MediaOptions=suid,dev,noexec
    stc-mount --hotplug ${stick}
  `);
  expect(await optionsOf("STICK")).toContain("nosuid,nodev,noexec");
  expect(await guest.sh("stc verify 2>&1")).toContain("suid is passed over");
});

test("sticks with one long label are armed under shorter names, which a template can take", async () => {
  const label = "Фотографии из отпуска на море и в горах";
  await guest.sh(`
    media_policy MediaWants=import-photos@%N.service
    printf '[Service]\\nExecStart=touch %%f/seen\\n' >/run/systemd/system/import-photos@.service
    echo 'rm /run/systemd/system/import-photos@.service' >>/work/undo
  `);

  const places = [];
  for (const _stick of ["first", "second"]) {
    const stick = await guest.sh(`formatted_disk mkfs.btrfs -q --mixed -L '${label}'`);
    const { where } = await guest.json(`stc-mount --hotplug --json=short ${stick}`);
    await guest.sh(`await test -e '${where}/seen'`);
    places.push(where);
  }

  expect(places).toEqual([expect.stringMatching(/\/Фотографии_из_отпуска/), expect.stringMatching(/-[\da-f]{8}$/)]);
});
