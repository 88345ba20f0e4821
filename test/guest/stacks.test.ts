import { expect, test } from "vitest";
import { guest, LONG } from "./guest.ts";
import { SIX_LOOPS, threeArrays } from "./three-arrays.ts";

const MIRROR = "printf secret >key; truncate -s 48M a.img b.img; loop a.img >a; loop b.img >b; mirror m $(cat a b)";

const states = async () => (await guest.json("stc list --json=short")).map(({ state }) => state).join(" ");

test("one command goes through a RAID member, LVM and LUKS, and offers the choice of volumes", LONG, async () => {
  // --list shows udev's records, and udev misses a write now and then.
  await guest.sh(`${MIRROR}; udevadm trigger --settle $(cat a b)
    vgcreate -q my-vg /dev/md/m; lvcreate -qy -n one -L 16M my-vg; lvcreate -qy -n two -L 16M my-vg
    mkfs.ext4 -q -L one /dev/my-vg/one; luks /dev/my-vg/two; vgchange -qan my-vg; mdadm -q --stop /dev/md/m; settle`);
  const listed = await guest.sh("stc-mount --list");
  expect(listed.match(/unassembled/g), listed).toHaveLength(2);
  expect(await guest.refused("stc-mount $(cat a)")).toMatch(
    /2 logical volumes\n +my-vg\/one +16M\n +my-vg\/two +16M\n.*--volume=one/,
  );
  await guest.sh(`closed; stc-mount --volume=two --key-file=key $(cat a); stc-mount --volume=my-vg/one $(cat b)
    stc-umount my-vg/two; locked; mounted $MEDIA/one; stc-umount $(cat b); closed`);
  await guest.sh(`stc-mount -A --timeout-idle-sec=1 --volume=two --key-file=key $(cat a) /mnt/x
    down() { ! grep -q ^md /proc/mdstat; }; for n in 1 2; do touch /mnt/x/$n; await down; done; stc-umount $(cat b); closed`);
});

test("an array that lacks a disk starts only with --degraded", async () => {
  await guest.sh(`${MIRROR}; mkfs.ext4 -q -L L /dev/md/m; mdadm -q --stop /dev/md/m; losetup -d $(cat b); settle
    printf '[Raid R]\\nRaidName=m\\n' >/etc/stc.conf`);
  expect(await guest.refused("stc-mount $(cat a)")).toMatch(/only 1 of its 2 disks[\s\S]*--degraded/);
  expect(await guest.refused("stc start R")).toMatch(/waiting for devices \(1 of 2 disks\)[\s\S]*--degraded/);
  await guest.sh("closed; stc-mount --degraded $(cat a); mounted $MEDIA/L; stc-umount $(cat a); closed");
  expect(await guest.sh("stc start -q --degraded R; stc list; stc stop -q R; closed")).toContain("running (degraded)");
});

test("--no-block does not wait for a mount from an array that runs already", async () => {
  await guest.sh(`${MIRROR}; mkfs.ext4 -q -L L /dev/md/m; settle; systemd-run -q --no-block --unit=gate -p Type=oneshot sleep inf
    echo 'systemctl stop gate' >undo`);
  expect(await guest.sh("stc-mount --no-block -p After=gate.service /dev/md/m")).toMatch(/^Queued/);
  await guest.sh("not mounted $MEDIA/L; systemctl stop gate; await mounted $MEDIA/L; stc-umount /dev/md/m; clean");
});

test("an image with LVM in it gets a loop device, which goes again", async () => {
  await guest.sh(`truncate -s 32M a.img; D=$(loop a.img); vgcreate -q img $D; lvcreate -qy -n only -L 16M img; mkfs.ext4 -q -L L /dev/img/only
    vgchange -qan img; losetup -d $D; settle; stc-mount a.img; mounted $MEDIA/L; stc-umount a.img; closed; test -z "$(losetup -j a.img)"`);
});

test("the three-array stack starts, refuses to stop while busy, and stops to nothing with its data intact", async () => {
  await threeArrays(SIX_LOOPS);
  expect(await guest.sh("stc verify --config=/etc/stc.conf")).toMatch(/^Errors: 0, warnings: 0/);
  expect(await guest.sh("stc list | cut -c 1-38")).toMatch(
    /\nMyData +Filesystem +stopped.*\n└─MyData_Luks.*\n {2}└─MyData_LV.*\n {4}├─PV1/,
  );
  const dry = await guest.sh("stc start --dry-run MyData; closed");
  expect(dry).toMatch(/mdadm --assemble[\s\S]*lvchange[\s\S]*attach mydata[\s\S]*Where=\/mnt\/data/);
  expect(dry).not.toContain("secret");

  await guest.sh("stc start MyData; echo kept >/mnt/data/f");
  expect(await states()).toBe("running running running running running running");
  expect(await guest.json("stc start --json=short MyData")).toMatchObject([{ item: "MyData", changed: false }]);
  const holder = await guest.sh("cd /mnt/data; hold sleep 300; echo $HOLDER");
  expect(await guest.refused("stc stop PV2")).toMatch(/cannot stop MyData.*in use\n.*sleep/);
  await guest.sh(`mounted /mnt/data; kill ${holder}; await not test -e /proc/${holder}; stc stop PV2; closed`);
  expect(await guest.sh("stc start -q MyData; cat /mnt/data/f; stc stop -q MyData; closed")).toBe("kept");
});

test(
  "a failure rolls back what the call started, and only that; what others started counts, and is stopped",
  LONG,
  async () => {
    await threeArrays(SIX_LOOPS);
    await guest.sh(
      "echo nonsense >bad; mdadm -q --assemble /dev/md/pv1 $(losetup -nO NAME -j 1.img) $(losetup -nO NAME -j 2.img); stc start PV2",
    );
    expect(await guest.refused("stc start --key-file=bad MyData")).toContain(
      "cannot start MyData_Luks: the key in bad is wrong",
    );
    expect(await states()).toBe("running running stopped stopped stopped stopped");
    await guest.sh("stc start MyData; mounted /mnt/data; stc stop MyData; closed");
  },
);

test("a dependency stays while another item needs it; an automount item locks itself", LONG, async () => {
  await guest.sh(`printf secret >key; truncate -s 32M a.img; luks a.img; loop a.img; umask 077; cat >/etc/stc.conf <<END
[Luks V]
LuksUUID=$(cryptsetup luksUUID a.img)
LuksPassphrase=secret
$(for n in A B; do printf '[Filesystem %s]\\nFilesystemLabel=inside\\nFilesystemMountPath=/mnt/%s\\nDepends=V\\n' $n $n; done)
END
    stc start A; stc start B; stc stop A; mounted /mnt/B; stc stop B; closed
    printf 'FilesystemAutomount=true\\nFilesystemIdleTimeout=1s\\n' >>/etc/stc.conf
    stc start B; locked; touch /mnt/B/f; await locked; test -e /mnt/B/f; stc stop B; not armed /mnt/B; await closed`);
});

test(
  "fstab: automounts, tags and pass numbers in a batch, and an entry of /etc/fstab by its mount point",
  LONG,
  async () => {
    await guest.sh(`image a.img one; image b.img two; loop a.img; loop b.img
    printf '%s\\n' 'LABEL=two /mnt/a/b ext4 noauto,x-systemd.automount,x-systemd.idle-timeout=9 0 0' 'LABEL=one /mnt/a auto defaults 0 2' >table
    stc-mount --all --fstab=table; mounted /mnt/a; idle /mnt/a/b; show /mnt/a Requires | grep systemd-fsck@
    show /mnt/a/b TimeoutIdleUSec automount | grep -x 9s; stc-umount -R /mnt/a; clean
    cp /etc/fstab fstab; echo 'umount /mnt/a; cp /work/fstab /etc; systemctl daemon-reload' >undo; echo 'LABEL=one /mnt/a ext4 noexec 0 2' >>/etc/fstab`);
    await guest.sh("stc-mount /mnt/a; options /mnt/a | grep noexec; stc-umount /mnt/a; systemctl daemon-reload");
    await guest.sh("stc-mount /mnt/a; mounted /mnt/a; clean; stc-umount /mnt/a");
    const all = await guest.json("stc-mount --all --json=short");
    expect(all.map(({ where, changed }) => `${where} ${changed}`)).toEqual(["/ false", "/share false", "/mnt/a true"]);
  },
);
