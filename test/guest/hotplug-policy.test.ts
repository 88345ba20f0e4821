import { expect, test } from "vitest";
import { addToFstab, guest } from "./guest.ts";
import { useDebianPackage } from "./media.ts";

// What stc-mount --hotplug makes of a medium, whichever bus it is on. hotplug.test.ts has the real buses.

useDebianPackage();

test("what is passed over has its reason in the journal", async () => {
  await guest.sh(addToFstab("LABEL=ARCHIVE /mnt/a vfat ro,noauto,nofail"));
  const fstabLine = await guest.sh("sed -n /ARCHIVE/= /etc/fstab");
  const disk = await guest.sh("fat_partitions gpt ARCHIVE KEYS ITEM ESP,type=uefi UDISKS TYPO DATA");
  await guest.sh(`
    disconnect_disk ${disk} stick
    echo 'v /dev/none /k:LABEL=KEYS noauto' >/etc/crypttab
    cat >/etc/stc.conf <<END
    [Filesystem F]
    FilesystemLabel=ITEM
    FilesystemMountPath=/mnt/i
    [Media m]
    MediaLabel=TYPO
    MediaOptons=ro
    END
    echo 'ENV{ID_FS_LABEL}=="UDISKS", ENV{UDISKS_IGNORE}="1"' >/etc/udev/rules.d/98-test.rules
    automount_plugged_disks
    since=$(date +%s)
    logged() { journalctl -q -o cat -t stc-mount --since=@$since | grep -E -- "$1"; }

    reconnect_disk stick

    await logged 'Passed over ${disk}1: /etc/fstab:${fstabLine} names it'
    await logged 'Passed over ${disk}2: /etc/crypttab:1 names it'
    await logged 'Passed over ${disk}3: /etc/stc.conf:1 names it'
    await logged 'Passed over ${disk}4: it is an EFI'
    await logged 'Passed over ${disk}5: udev marks it'
    await logged '${disk}6 is left alone: /etc/stc.conf:6: .*no key MediaOptons'
    await armed $MEDIA/DATA
  `);

  expect(await guest.sh("ls $MEDIA")).toBe("DATA");
  expect(await guest.refused("stc verify --config=/etc/stc.conf")).toContain("stc.conf:6:");
});

test("the system's disk and a device that is being written are passed over, and a dry run explains", async () => {
  const disk = await guest.sh("fat_partitions dos BOOT DATA");
  const hotplug = `stc-mount --hotplug --json=short ${disk}2`;

  await guest.sh(`
    echo 'umount -q /boot' >>undo
    mount ${disk}1 /boot
  `);
  expect((await guest.json(hotplug)).reason).toBe("the system runs from its disk");
  await guest.sh("umount /boot");

  expect((await guest.json(`${hotplug} 3<>${disk}2`)).reason).toContain("formatting");
  expect((await guest.json(`udevadm lock --device=${disk} ${hotplug}`)).reason).toContain("formatting");

  await guest.sh("printf '%s\\n' '[Media all]' MediaOptions=ro >/etc/stc.conf");
  expect(await guest.run(`stc-mount --hotplug --dry-run ${disk}2`)).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/Options=.*,ro,/),
    stderr: expect.stringContaining("[Media all]"),
  });
  await guest.sh("clean");
});

test("a hybrid ISO is armed once; an unmounted medium stays so, and a wiped one loses its units", async () => {
  await guest.sh(`
    mkdir files
    touch files/f
    truncate -s 2M extra.fat
    mkfs.vfat -n EXTRA extra.fat
    xorriso -as mkisofs -quiet -V LIVE -o live.iso -append_partition 2 0x0c extra.fat files
    disk=$(plug_disk live.iso)
    await test -b "$disk"2
    automount_plugged_disks

    udevadm trigger -w -c add $disk $disk?
    await armed $MEDIA/LIVE
    settle
    for place in $MEDIA/*; do
      ls $place/
    done
    test $(ls $MEDIA | grep -c LIVE) = 1

    stc-umount $disk
    udevadm trigger -w -c change $disk $disk?
    # For a change the rule starts stc-mount in a service, and does not wait for it.
    await no_jobs
    await not pgrep -f 'stc-mount --[h]otplug /dev'
    not armed $MEDIA/LIVE

    wipefs -qaf $disk
    blockdev --rereadpt $disk
    settle
    mkfs.vfat -I --mbr=n -n NEW $disk
    await armed $MEDIA/NEW

    settle
    wipefs -qa $disk
    expect_clean
  `);
});

test("stc monitor shows a user each event of a stick, and a failure, also across a reexec", async () => {
  const disk = await guest.sh("formatted_disk mkfs.vfat -n SEEN");
  await guest.sh(`
    disconnect_disk ${disk} stick
    automount_plugged_disks
    setpriv --reuid=alice stc monitor --json=short >events 2>&1 </dev/null &
    echo "kill $!" >>undo
    # The monitor is ready once it has reported a mount.
    probe() {
      mount -t tmpfs probe /mnt
      sleep 1
      umount /mnt
      grep probe events
    }
    await probe
    systemctl daemon-reexec

    reconnect_disk stick
    await armed $MEDIA/SEEN
    ls $MEDIA/SEEN/
    await idle $MEDIA/SEEN
    pull_disk ${disk}
    await grep disarmed events
    not systemd-mount -qG -t tmpfs -o size=bad x /mnt/bad
    await grep failed events
  `);

  // A probe that ends while the monitor starts has no source any more, so its events are told by their mount point.
  const events = await guest.json(`jq --slurp 'map(select(.where != "/mnt"))' events`);
  const [medium, where] = [{ what: disk, label: "SEEN" }, "/run/media/system/SEEN"];
  expect(events.slice(0, 4)).toEqual([
    { event: "arrived", ...medium, where: null },
    ...["armed", "mounted", "unmounted"].map((event) => ({ event, ...medium, where })),
  ]);
  const later = events.slice(4).map(({ event }) => event);
  expect(later.sort()).toEqual(["disarmed", "failed", "removed"]);
});

test("a medium that is present at boot is armed", async () => {
  await guest.sh(`
    truncate -s 64M early.img
    mkfs.vfat -n EARLY early.img
    automount_plugged_disks
    plug_at_boot early.img
  `);

  await guest.reboot();

  await guest.sh(`
    await armed $MEDIA/EARLY
    touch $MEDIA/EARLY/f
  `);
  // udev met the disk too early in the boot to arm it, and handed it to a service.
  expect(await guest.sh("journalctl --boot --output=cat _PID=1")).toContain("stc-mount --hotplug /dev/sda");
});
