import { expect, test } from "vitest";
import { addToFstab, guest, SYSTEMD } from "./guest.ts";

/** Debian 12 has util-linux 2.38. */
const canMap = SYSTEMD > 252;

const strangersDisk = () =>
  guest.sh(`
    strangers_files theirs
    image a.img theirs -E root_owner=1234:1234 -d theirs
  `);

const OWNERS = "cd /mnt/a; stat -c '%n %u:%g' . other lost+found";

test("a FAT gets uid=, and an ext4 refuses --owner with the name of this flag", async () => {
  await strangersDisk();
  await guest.sh("mkfs.vfat -C fat.img 8192");

  const options = await guest.sh("stc-mount -q --map-owner=alice fat.img /mnt/a; options /mnt/a");

  expect(options).toMatch(/nosuid,nodev.*uid=1000,gid=1000/);
  expect(await guest.refused("stc-mount --owner=alice a.img /mnt/b")).toContain("Use --map-owner");
});

test("mistakes are refused before anything is mounted", async () => {
  await strangersDisk();

  expect(await guest.refused("stc-mount --map-owner=alice -o suid a.img /mnt/a")).toContain("does not go with suid");
  expect(await guest.refused("stc-mount --map-owner=bob:alice a.img /mnt/a")).toContain("neither USER nor UID:USER");
  expect(await guest.refused("stc-mount --map-owner=nobody-here a.img /mnt/a")).toContain("there is no user");
  await guest.sh("run_is_gone");
});

test.runIf(!canMap)("an older util-linux is refused", async () => {
  await strangersDisk();

  expect(await guest.refused("stc-mount --map-owner=alice a.img /mnt/a")).toContain("util-linux 2.39");
});

test.runIf(canMap).each(["", "-A", "--ephemeral"])("with '%s', two owners are swapped and no other", async (flags) => {
  await strangersDisk();
  const mount = `stc-mount --json=short ${flags} --map-owner=alice a.img /mnt/a`;

  await guest.sh(mount);

  expect(await guest.sh(OWNERS)).toBe(". 1000:1000\nother 77:77\nlost+found 0:0");
  expect(await guest.sh("options /mnt/a")).toMatch(/nosuid,nodev.*idmapped/);
  expect(await guest.json(mount)).toMatchObject({ changed: false });
  expect(await guest.json(`${mount} --dry-run`)).toMatchObject({ changed: false });
  await guest.refused(`stc-mount ${flags} -o nosuid,nodev a.img /mnt/a`);
  await guest.sh(`
    as_alice cp /mnt/a/private/file /mnt/a/copy
    stc-umount /mnt/a
    run_is_gone
  `);
  const kept = await guest.sh("stc run a.img -- find . -type f -user 1234 -printf '%f '");
  expect(kept.split(" ").sort().join()).toBe(flags === "--ephemeral" ? "file" : "copy,file");
});

test.runIf(canMap)("a UID picks another owner, --replace changes the mapping, and the line keeps it", async () => {
  await strangersDisk();
  await guest.sh(addToFstab("# kept"));

  await guest.sh(`
    stc-mount --map-owner=alice a.img /mnt/a
    not stc-mount --map-owner=77:alice a.img /mnt/a
    stc-mount --replace --persist --map-owner=77:alice a.img /mnt/a
    stc-umount /mnt/a
    systemctl start mnt-a.mount
    stc restart /mnt/a
    stc-mount --persist --map-owner=77:alice a.img /mnt/a
    stc verify
  `);

  expect(await guest.sh(OWNERS)).toBe(". 1234:1234\nother 1000:1000\nlost+found 0:0");
  await guest.sh("stc-umount --forget /mnt/a");
});

test.runIf(canMap)("a file system that the kernel cannot map is refused, also for an automount", async () => {
  await guest.sh("serve_nfs");

  const refusal = await guest.refused("stc-mount -A --map-owner=77:alice nfs://nas/srv/backup /mnt/a");

  expect(refusal).toContain("the kernel refuses to map the owners of this nfs");
  await guest.sh("run_is_gone");
});

test.runIf(canMap)("MediaMapOwner= gives a plugged stick to its user", async () => {
  await strangersDisk();

  await guest.sh(`
    automount_plugged_disks /usr/local/lib/node_modules/stc/data/99-stc-automount.rules
    media_policy MediaMapOwner=alice
    stc verify
    plug_disk a.img
    await armed $MEDIA/theirs
    as_alice grep diary $MEDIA/theirs/private/file
  `);
});
