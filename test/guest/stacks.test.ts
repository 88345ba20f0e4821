import { expect, test } from "vitest";
import { guest } from "./guest.ts";
import { SIX_LOOPS, threeArrays } from "./three-arrays.ts";

/** Starts the mirror /dev/md/pair, and gives its two members. */
async function mirroredPair() {
  await guest.sh("truncate -s 48M left.img right.img");
  const members = [await guest.sh("loop left.img"), await guest.sh("loop right.img")];
  await guest.sh(`mirror pair ${members.join(" ")}`);
  return members;
}

const itemStates = async () => (await guest.json("stc list --json=short")).map(({ state }) => state).join(" ");

test("one command goes through a RAID member, LVM and LUKS, and offers the choice of volumes", async () => {
  const [left, right] = await mirroredPair();
  await guest.sh(`
    # --list shows udev's records, and udev misses a write now and then.
    udevadm trigger --settle ${left} ${right}
    vgcreate -q my-vg /dev/md/pair
    lvcreate -qy -n one -L 16M my-vg
    lvcreate -qy -n two -L 16M my-vg
    mkfs.ext4 -q -L one /dev/my-vg/one
    printf secret >key
    luks /dev/my-vg/two
    deactivate my-vg
    mdadm -q --stop /dev/md/pair
    settle
  `);

  const listed = await guest.sh("stc-mount --list");
  expect(listed.match(/unassembled/g), listed).toHaveLength(2);
  expect(await guest.refused(`stc-mount ${left}`)).toMatch(
    /2 logical volumes\n +my-vg\/one +16M\n +my-vg\/two +16M\n.*--volume=one/,
  );
  await guest.sh("closed");

  await guest.sh(`
    stc-mount --volume=two --key-file=key ${left}
    stc-mount --volume=my-vg/one ${right}
    stc-umount my-vg/two
    locked
    mounted $MEDIA/one
    stc-umount ${right}
    closed
  `);

  await guest.sh(`
    stc-mount -A --timeout-idle-sec=1 --volume=two --key-file=key ${left} /mnt/x
    for round in 1 2; do
      touch /mnt/x/$round
      await no_arrays
    done
    stc-umount ${right}
    closed
  `);
});

test("an array that lacks a disk starts only with --degraded", async () => {
  const [left, right] = await mirroredPair();
  await guest.sh(`
    mkfs.ext4 -q -L DATA /dev/md/pair
    mdadm -q --stop /dev/md/pair
    losetup -d ${right}
    settle
    printf '[Raid Pair]\\nRaidName=pair\\n' >/etc/stc.conf
  `);

  expect(await guest.refused(`stc-mount ${left}`)).toMatch(/only 1 of its 2 disks[\s\S]*--degraded/);
  expect(await guest.refused("stc start Pair")).toMatch(/waiting for devices \(1 of 2 disks\)[\s\S]*--degraded/);
  await guest.sh("closed");

  await guest.sh(`
    stc-mount --degraded ${left}
    mounted $MEDIA/DATA
    stc-umount ${left}
    closed
  `);

  await guest.sh("stc start --degraded Pair");
  expect(await guest.sh("stc list")).toContain("running (degraded)");
  await guest.sh(`
    stc stop Pair
    closed
  `);
});

test("--no-block does not wait for a mount from an array that runs already", async () => {
  await mirroredPair();
  await guest.sh(`
    mkfs.ext4 -q -L DATA /dev/md/pair
    settle
    echo 'systemctl stop gate' >>undo
    systemd-run -q --no-block --unit=gate -p Type=oneshot sleep inf
  `);

  expect(await guest.sh("stc-mount --no-block -p After=gate.service /dev/md/pair")).toMatch(/^Queued/);

  await guest.sh(`
    not mounted $MEDIA/DATA
    systemctl stop gate
    await mounted $MEDIA/DATA
    stc-umount /dev/md/pair
    clean
  `);
});

test("an image with LVM in it gets a loop device, which goes again", async () => {
  await guest.sh(`
    truncate -s 32M lvm.img
    device=$(loop lvm.img)
    vgcreate -q group $device
    lvcreate -qy -n only -L 16M group
    mkfs.ext4 -q -L DATA /dev/group/only
    deactivate group
    losetup -d $device
    settle

    stc-mount lvm.img
    mounted $MEDIA/DATA

    stc-umount lvm.img
    closed
    not device_of lvm.img
  `);
});

test("the three-array stack starts, refuses to stop while busy, and stops to nothing, data intact", async () => {
  await threeArrays(SIX_LOOPS);

  expect(await guest.sh("stc verify --config=/etc/stc.conf")).toMatch(/^Errors: 0, warnings: 0/);
  expect(await guest.sh("stc list | cut -c 1-38")).toMatch(
    /\nMyData +Filesystem +stopped.*\n└─MyData_Luks.*\n {2}└─MyData_LV.*\n {4}├─PV1/,
  );
  const plan = await guest.sh("stc start --dry-run MyData");
  expect(plan).toMatch(/mdadm --assemble[\s\S]*lvchange[\s\S]*attach mydata[\s\S]*Where=\/mnt\/data/);
  expect(plan).not.toContain("secret");
  await guest.sh("closed");

  await guest.sh(`
    stc start MyData
    echo kept >/mnt/data/file
  `);
  expect(await itemStates()).toBe("running running running running running running");
  expect(await guest.json("stc start --json=short MyData")).toMatchObject([{ item: "MyData", changed: false }]);

  const holder = await guest.sh(`
    cd /mnt/data
    hold sleep 300
    echo $HOLDER
  `);
  expect(await guest.refused("stc stop PV2")).toMatch(/cannot stop MyData.*in use\n.*sleep/);
  await guest.sh(`
    mounted /mnt/data
    kill ${holder}
    await not test -e /proc/${holder}
    stc stop PV2
    closed
  `);

  await guest.sh("stc start MyData");
  expect(await guest.sh("cat /mnt/data/file")).toBe("kept");
  await guest.sh(`
    stc stop MyData
    closed
  `);
});

test("a failure rolls back only what the call started; what others started counts, and is stopped", async () => {
  await threeArrays(SIX_LOOPS);
  await guest.sh(`
    echo nonsense >bad
    mdadm -q --assemble /dev/md/pv1 $(device_of 1.img) $(device_of 2.img)
    stc start PV2
  `);

  const error = await guest.refused("stc start --key-file=bad MyData");

  expect(error).toContain("cannot start MyData_Luks: the key in bad is wrong");
  expect(await itemStates()).toBe("running running stopped stopped stopped stopped");
  await guest.sh(`
    stc start MyData
    mounted /mnt/data
    stc stop MyData
    closed
  `);
});

test("a dependency stays while another item needs it; an automount item locks itself", async () => {
  await guest.sh(`
    secret_vault vault.img
    loop vault.img
    umask 077
    cat >/etc/stc.conf <<END
    [Luks Vault]
    LuksUUID=$(cryptsetup luksUUID vault.img)
    LuksPassphrase=secret

    [Filesystem First]
    FilesystemLabel=inside
    FilesystemMountPath=/mnt/first
    Depends=Vault

    [Filesystem Second]
    FilesystemLabel=inside
    FilesystemMountPath=/mnt/second
    Depends=Vault
    END

    stc start First
    stc start Second
    stc stop First
    mounted /mnt/second
    stc stop Second
    closed
  `);

  await guest.sh(`
    printf '%s\\n' FilesystemAutomount=true FilesystemIdleTimeout=1s >>/etc/stc.conf

    stc start Second
    locked
    touch /mnt/second/file
    await locked
    test -e /mnt/second/file

    stc stop Second
    not armed /mnt/second
    await closed
  `);
});
