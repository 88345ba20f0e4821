import { expect, test } from "vitest";
import { libraryProgram } from "../beds/library.ts";
import { addToFstab, guest } from "./guest.ts";
import { useDebianPackage } from "./media.ts";

useDebianPackage();

test.each(["SHELL=/usr/sbin/nologin", "SHELL=", "TERM=../odd", "LANGUAGE=a/b"])(
  "a member with %s mounts and unmounts a stick",
  async (variable) => {
    const stick = await guest.sh("formatted_disk mkfs.vfat -I -n STICK");

    await guest.sh(`
      join_media_group
      as_alice env ${variable} stc-mount ${stick}
      armed $MEDIA/STICK
      as_alice env ${variable} stc-umount ${stick}
      clean
    `);
  },
);

test("a partition that udev marks with UDISKS_IGNORE is not mounted, and does not stop an eject", async () => {
  const disk = await guest.sh("fat_partitions gpt ESP,type=uefi TOOLS DATA");
  await guest.sh(`
    join_media_group
    echo 'ENV{ID_FS_LABEL}=="ESP|TOOLS", ENV{UDISKS_IGNORE}="1"' >/etc/udev/rules.d/98-test.rules
    udevadm control --reload
    udevadm trigger --settle ${disk}1 ${disk}2
    as_alice stc-mount ${disk}3
  `);

  expect(await guest.refused(`as_alice stc-mount ${disk}2`)).toContain("UDISKS_IGNORE");
  expect(await guest.sh(`as_alice stc-umount --eject ${disk}3`)).toContain("safe to remove");
});

test("where stc.conf allows only some labels, a member ejects a partitioned stick that has one", async () => {
  const disk = await guest.sh("fat_partitions dos DATA");
  await guest.sh(`
    join_media_group
    media_policy MediaIgnore=yes '[Media allowed]' MediaLabel=DATA MediaIgnore=no
    as_alice stc-mount ${disk}1
  `);

  expect(await guest.sh(`as_alice stc-umount --eject ${disk}1`)).toContain("safe to remove");
});

/** Runs a program of the library as alice, and gives what it has logged. */
async function programOfAlice(code: string) {
  const script = libraryProgram("/usr/local", "", code).replace("node $NODE_FLAGS", "runuser -u alice -- node");
  return (await guest.sh(script)).split("\n").map((line) => JSON.parse(line));
}

/** Aborts the mount of `what` when a process with this command line runs. */
const abortedMount = (what: string, commandLine: string) => `
  const controller = new AbortController();
  const call = codeOf(stc.mount({ what: "${what}", signal: controller.signal }));
  while (!sh("pgrep --full '${commandLine}' || true")) await sleep(20);
  controller.abort();
  log(await call);
`;

test("an aborted mount through the helper leaves nothing", async () => {
  const stick = await guest.sh("formatted_disk mkfs.vfat -I -n STICK");
  await guest.sh("join_media_group");

  expect(await programOfAlice(abortedMount(stick, "media-helpe[r] mount"))).toEqual(["interrupted"]);

  await guest.sh("clean");
});

test("an aborted take-over leaves the stick armed for any member", async () => {
  const stick = await guest.sh("formatted_disk mkfs.vfat -I -n STICK");
  await guest.sh(`
    join_media_group
    stc-mount --hotplug ${stick}
  `);
  const before = await guest.sh("show $MEDIA/STICK Options");

  expect(await programOfAlice(abortedMount(stick, "media-helpe[r] mount"))).toEqual(["interrupted"]);

  await guest.sh("idle $MEDIA/STICK");
  expect(await guest.sh("show $MEDIA/STICK Options")).toBe(before);
});

test("a take-over that fails leaves the stick armed as it was", async () => {
  const stick = await guest.sh("formatted_disk mkfs.vfat -I -n STICK");
  await guest.sh(`
    join_media_group
    stc-mount --hotplug ${stick}
    media_policy MediaMountPath=/etc/passwd
  `);

  expect(await guest.refused(`as_alice stc-mount ${stick}`)).toContain("not a directory");

  await guest.sh("armed $MEDIA/STICK");
  expect(await guest.sh("show $MEDIA/STICK Options")).toContain("x-stc.user=any");
});

test.each([
  ["the helper", "LABEL=STICK", "/run/media/system/STICK"],
  ["mount(8)", "/mnt/user", "/mnt/user"],
])("disposing of a mount through %s unmounts it, and spares an earlier or later one", async (_way, what, where) => {
  await guest.sh(`
    fat_partitions dos STICK USER
    join_media_group
    mkdir /mnt/user
  `);
  await guest.sh(addToFstab("LABEL=USER /mnt/user vfat user,noauto"));

  const logged = await programOfAlice(`
    const isThere = () => log(sh("findmnt --nocanonicalize --mountpoint ${where} || true") !== "");
    const first = await stc.mount({ what: "${what}" });
    await (await stc.mount({ what: "${what}" }))[Symbol.asyncDispose]();
    isThere();

    await stc.unmount("${where}");
    const second = await stc.mount({ what: "${what}" });
    await first[Symbol.asyncDispose]();
    isThere();

    await second[Symbol.asyncDispose]();
    isThere();
  `);

  expect(logged).toEqual([true, true, false]);
});
