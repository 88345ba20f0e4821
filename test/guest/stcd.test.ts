import { expect, test } from "vitest";
import { guest } from "./guest.ts";
import { threeArrays } from "./three-arrays.ts";

/** Makes the three-array stack on the disks 1 to 6, installs stcd, and leaves all but the sixth disk plugged in. */
async function stackWithoutLastDisk() {
  await guest.sh(`
    # This timer starts an incomplete array after 30 s. The tests choose for themselves whether that happens.
    echo 'systemctl unmask --runtime mdadm-last-resort@.timer' >>undo
    systemctl mask --runtime mdadm-last-resort@.timer
    for n in 1 2 3 4 5 6; do plug_disk >disk$n; done
  `);
  await threeArrays("$(cat disk{1..6})", "Auto=true");
  await guest.sh(`
    for n in 1 2 3 4 5 6; do disconnect_disk $(cat disk$n) $n; done
    install_stcd
    for n in 1 2 3 4 5; do reconnect_disk $n >disk$n; done
    await stcd_is_done
  `);
}

test("the stack comes up with its last disk, stays stopped when told, and comes again with its disks", async () => {
  await stackWithoutLastDisk();
  await guest.sh(`
    not mounted /mnt/data
    locked
  `);
  expect(await guest.sh("stc list")).toMatch(/PV3 .*waiting for devices/);

  await guest.sh(`
    reconnect_disk 6 >disk6
    await mounted /mnt/data
    echo kept >/mnt/data/file
    await stcd_is_done
    not pgrep -x node
  `);

  await guest.sh(`
    stc stop MyData
    await stcd_is_done
    stcd
    closed
  `);

  await guest.sh(`
    for n in 1 2 3 4 5 6; do disconnect_disk $(cat disk$n) $n; done
    for n in 1 2 3 4 5 6; do reconnect_disk $n >disk$n; done
    await mounted /mnt/data
    await stcd_is_done
  `);
  expect(await guest.sh("cat /mnt/data/file")).toBe("kept");

  await guest.sh(`
    systemctl stop stcd.path
    pull_disk $(cat disk1)
    pull_disk $(cat disk2)
  `);
  expect(await guest.sh("stc list")).toMatch(/MyData +Filesystem +defunct/);
  await guest.sh(`
    systemctl start stcd.path
    await not mounted /mnt/data
    await closed
  `);
});

test("the stack also stays down if mdadm has started an array without its last disk", async () => {
  await stackWithoutLastDisk();

  await guest.sh(`
    array=$(awk '/inactive/ { print $1 }' /proc/mdstat)
    systemctl start mdadm-last-resort@$array.service
    await stcd_is_done
    not mounted /mnt/data
    locked
  `);
  expect(await guest.sh("stc list")).toMatch(/PV3 .*degraded/);
});

test("an item that fails, or is unmounted by hand, is left alone until its device comes again", async () => {
  await guest.sh(`
    disconnect_disk $(formatted_disk mkfs.ext4 -q -L bad) bad
    disconnect_disk $(formatted_disk mkfs.ext4 -q -L good) good
    install_stcd
    mkdir /etc/stc.conf.d
    cat >/etc/stc.conf.d/disks.conf <<END
    [Filesystem bad]
    Auto=true
    FilesystemLabel=bad
    FilesystemMountPath=/mnt/bad
    FilesystemOptions=bogus

    [Filesystem good]
    Auto=true
    FilesystemLabel=good
    FilesystemMountPath=/mnt/good
    FilesystemOptions=noexec
    END

    reconnect_disk bad
    reconnect_disk good
    await mounted /mnt/good
    await stcd_is_done

    stc-umount /mnt/good
    stcd
    not mounted /mnt/good
  `);
  const log = await guest.sh("journalctl -u stcd -o cat");
  expect(log.match(/cannot start bad/g)).toHaveLength(1);

  await guest.sh(`
    disconnect_disk $(realpath /dev/disk/by-label/good) good
    reconnect_disk good
    await mounted /mnt/good
    await stcd_is_done
  `);
});
