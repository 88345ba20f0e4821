import { expect, test } from "vitest";
import { addToFstab, guest } from "./guest.ts";

const KEEP_FSTAB = addToFstab("# kept");
const VAULT = `
    printf secret >key
    truncate -s 32M vault.img
    luks vault.img`;

test("a key for crypttab is tried also where the volume is open already", async () => {
  await guest.sh(KEEP_FSTAB);
  await guest.sh(`${VAULT}
    printf wrong >wrong-key
    cp key same-key
    stc-mount --persist --key-file=key vault.img /mnt/vault
    sed -i 's/$/,discard # for the SSD/' /etc/crypttab
    cp /etc/crypttab before
  `);

  expect(await guest.refused("stc-mount --persist --key-file=wrong-key vault.img /mnt/vault")).toContain("is wrong");
  await guest.sh("cmp /etc/crypttab before");

  await guest.sh("stc-mount --persist --key-file=same-key vault.img /mnt/vault");
  expect(await guest.sh("cat /etc/crypttab")).toMatch(
    / \/work\/same-key luks,nofail,timeout=1min,x-stc.persist,discard # for the SSD$/,
  );
});

test("a dry run shows the lines for a volume that it does not unlock", async () => {
  await guest.sh(VAULT);

  const { edits } = await guest.json("stc-mount --persist --dry-run --json=short --key-file=key vault.img /mnt/vault");

  expect(edits.map(({ file }) => file)).toEqual(["/etc/crypttab", "/etc/fstab"]);
});

test("a replacement by an image, through the unit of its new line, changes nothing the second time", async () => {
  await guest.sh(KEEP_FSTAB);
  await guest.sh(`
    image new.img
    stc-mount --persist --tmpfs /mnt/data
  `);
  const replace = "stc-mount --persist --replace --json=short new.img /mnt/data";

  expect(await guest.json(replace)).toMatchObject({ changed: true });
  expect(await guest.json(replace)).toMatchObject({ changed: false });
});

test("another fstab leaves this machine's crypttab alone, and shows the line that it needs", async () => {
  await guest.sh(VAULT);

  const warning = await guest.sh("stc-mount -q --persist --fstab=table --key-file=key vault.img /mnt/vault 2>&1");
  expect(warning).toMatch(/\n +luks-\S+ \/work\/vault.img \/work\/key luks/);
  await guest.sh("test ! -e /etc/crypttab");

  await guest.sh(`
    echo '${warning.split("\n").at(-1).trim()}' | tee /etc/crypttab >before
    stc-umount --forget --fstab=table /mnt/vault
    cmp /etc/crypttab before
    closed
  `);
});

test("a failed mount unmounts the line above it, which systemd had mounted for it", async () => {
  await guest.sh(addToFstab("outer /mnt/outer tmpfs noauto 0 0"));

  expect(await guest.refused("stc-mount -t tmpfs -o nonsense inner /mnt/outer/inner")).toContain("nonsense");

  await guest.sh("not mounted /mnt/outer; clean");
});

test("a pool's line waits for its branches", async () => {
  await guest.sh(addToFstab("first /mnt/first tmpfs noauto 0 0"));
  await guest.sh(`
    mkdir '/mnt/second branch'
    stc-mount --persist -t fuse.mergerfs '/mnt/first:/mnt/second branch' /mnt/pool
    stc-umount /mnt/pool /mnt/first

    systemctl start mnt-pool.mount
    mounted /mnt/first
  `);

  expect(await guest.sh("show /mnt/pool RequiresMountsFor")).toContain('"/mnt/second branch"');
});

test("the options of /dev/shm are kept for the boot, and forgotten without an unmount", async () => {
  await guest.sh(KEEP_FSTAB);
  await guest.sh(`
    echo 'mount -o remount,exec /dev/shm' >>undo
    stc-mount --persist --replace -t tmpfs -o nosuid,nodev,noexec tmpfs /dev/shm
    mount -o remount,exec /dev/shm
    systemctl restart systemd-remount-fs
  `);
  expect(await guest.sh("options /dev/shm")).toContain("noexec");

  await guest.sh(`
    stc-umount --forget /dev/shm
    not grep /dev/shm /etc/fstab
    mounted /dev/shm
  `);
});

test.each([
  ["a bad option", "-o nonsense new.img", "nonsense"],
  ["a device that is absent", "LABEL=absent", "cannot be tried"],
])("--replace tries an automount with %s before it gives up a working mount", async (_name, words, cause) => {
  await guest.sh(`
    image old.img OLD
    image new.img NEW
    stc-mount old.img /mnt/data
  `);
  const before = await guest.sh("findmnt -n -o ID,SOURCE /mnt/data");

  expect(await guest.refused(`stc-mount --replace -A ${words} /mnt/data`)).toContain(cause);

  expect(await guest.sh("findmnt -n -o ID,SOURCE /mnt/data")).toBe(before);
});

test.each([
  ["an image", "old.img"],
  ["an encrypted automount", "-A --key-file=key vault.img"],
])("%s that --persist has mounted is put back if its new line fails after the trial", async (_name, words) => {
  await guest.sh(KEEP_FSTAB);
  await guest.sh(`${VAULT}
    image old.img
    image new.img
    stc-mount --persist ${words} /mnt/data
    touch /mnt/data/kept
    cp /etc/fstab before
    printf '%s\\n' '[Service]' 'Type=oneshot' 'ExecStart=mountpoint /mnt/data' >/run/systemd/system/gate.service
    echo 'rm /run/systemd/system/gate.service' >>undo
  `);

  const error = await guest.refused(
    "stc-mount --persist --replace -o x-systemd.requires=gate.service new.img /mnt/data",
  );

  expect(error).toContain("the old mount is back");
  await guest.sh(`
    cmp /etc/fstab before
    test -e /mnt/data/kept

    stc-umount --forget /mnt/data
    closed
  `);
});

test("an automount for a device that is absent warns that it will not be nosuid, unless that is given", async () => {
  expect(await guest.sh("stc-mount -q -A LABEL=later /mnt/one 2>&1")).toContain("nosuid,nodev");
  expect(await guest.sh("stc-mount -q -A -o nosuid,nodev LABEL=later /mnt/two 2>&1")).toBe("");
});

test.each([
  ["-o noexec", "--options"],
  ["--fsck=no", "--fsck"],
])("a user who is refused for %s is told that %s is the cause", async (given, flag) => {
  await guest.sh(addToFstab("scratch /mnt/scratch tmpfs user,noauto 0 0"));

  const error = await guest.refused(`runuser -u alice -- stc-mount --no-ask-password ${given} /mnt/scratch`);

  expect(error).toContain(`Users may not give ${flag}. Without that, /etc/fstab:`);
});
