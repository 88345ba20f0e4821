import { writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { bitLockerVolume, PASSWORD, RECOVERY_KEY, SIZE } from "./bitlocker-volume.ts";
import { addToFstab, guest } from "./guest.ts";

// No test opens a FileVault 2 volume, which nothing here can make.

const VOLUME = bitLockerVolume();

/** Makes volume.img with an ext4 inside, labelled windows, and startup.bek. */
async function makeVolume(pieces = VOLUME.fixed) {
  const bytes = Buffer.alloc(SIZE);
  for (const [offset, piece] of pieces) piece.copy(bytes, offset);
  writeFileSync(`${guest.hostFolder}/volume.img`, bytes);
  writeFileSync(`${guest.hostFolder}/startup.bek`, VOLUME.startupKeyFile);
  await guest.sh(`
    cp --sparse=always /host/{volume.img,startup.bek} .
    cryptsetup open --type=bitlk -d startup.bek volume.img made
    signed windows
    mkfs.ext4 -q -L windows -d windows /dev/mapper/made 6M
    settle
    cryptsetup close made
  `);
}

test("BitLocker opens by password, by the file of its recovery key and by .BEK, and a wrong key leaves nothing", async () => {
  await makeVolume();
  await guest.sh(`
    printf ${PASSWORD} >password
    printf wrong >wrong
    printf 'Recovery Key:\\r\\n\\r\\n\\t${RECOVERY_KEY}\\r\\n' | iconv -t UTF-16 >recovery.txt

    for key in password recovery.txt startup.bek; do
      stc-mount --key-file=$key volume.img /mnt/x
      grep -x windows /mnt/x/who
      stc-umount volume.img
    done
  `);

  expect(await guest.refused("stc-mount --key-file=wrong volume.img /mnt/x")).toContain("the key in wrong is wrong");
  await guest.sh("closed");
});

test("a suspended volume opens without a key where cryptsetup can do that, and is refused with advice elsewhere", async () => {
  await makeVolume();
  for (const [offset, piece] of VOLUME.suspended) {
    writeFileSync(`${guest.hostFolder}/piece`, piece);
    await guest.sh(`dd if=/host/piece of=volume.img seek=${offset} oflag=seek_bytes conv=notrunc`);
  }
  const byHand = await guest.run(
    "cryptsetup open --type=bitlk -d startup.bek volume.img try && settle && cryptsetup close try",
  );

  if (byHand.status === 0) {
    await guest.sh(`
      stc-mount volume.img /mnt/x
      grep -x windows /mnt/x/who
      stc-umount /mnt/x
    `);
  } else {
    expect(await guest.refused("stc-mount volume.img /mnt/x")).toMatch(/protection is suspended.*newer cryptsetup/s);
  }
  await guest.sh("closed");
});

test("a laptop's other partitions are mounted without the key, and the encrypted one with it", async () => {
  await makeVolume();
  await guest.sh(`
    disk laptop.img gpt linux-generic linux-generic
    fill laptop.img 1 TOOLS
    put laptop.img 2 volume.img
  `);

  expect(await guest.sh("stc-mount laptop.img /mnt/x 2>&1")).toContain("partition 2 (BitLocker) is left out");

  await guest.sh(`
    stc-umount /mnt/x
    stc-mount --read-only --key-file=startup.bek laptop.img /mnt/x
    grep -x windows /mnt/x/windows/who
    stc-umount /mnt/x
    closed
  `);
});

test("a To Go stick is listed, armed with its [Media] key, and kept for the boot", async () => {
  await makeVolume(VOLUME.toGo);
  await guest.sh(addToFstab("# kept"));
  const stick = await guest.sh("plug_disk volume.img");
  expect(await guest.sh("stc-mount --list")).toMatch(/BitLocker .* locked/);

  await guest.sh(`
    media_policy MediaKeyFile=/work/startup.bek
    stc-mount --hotplug ${stick}
    grep -x windows $MEDIA/windows/who
    stc-umount ${stick}

    stc-mount --persist --automount=no --key-file=startup.bek ${stick} /mnt/x
    grep '/work/startup.bek bitlk,nofail' /etc/crypttab
    stc-umount /mnt/x
    systemctl start mnt-x.mount
    grep -x windows /mnt/x/who

    stc-umount --forget /mnt/x
    closed
  `);
});
