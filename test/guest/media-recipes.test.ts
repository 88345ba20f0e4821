import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { quote } from "../beds/bed.ts";
import { guest } from "./guest.ts";
import { useDebianPackage } from "./media.ts";

// The examples of docs/media.md, which do not depend on the bus. hotplug.test.ts has the real buses.

useDebianPackage();

function examples(language: string) {
  const block = new RegExp(`^\`\`\`${language}\n([^]*?)\n\`\`\`$`, "gm");
  return [...readFileSync("docs/media.md", "utf8").matchAll(block)].map(([, text]) => text);
}

const [TURN_ON, JOIN_GROUP] = examples("sh");
const [KIOSK, CAMERA, IMPORT_SERVICE, BACKUP] = examples("ini");

const writeInGuest = (file, ...parts) => guest.sh(`echo ${quote(parts.join("\n"))} >${file}`);

test("the kiosk and the photo import, with one policy for FAT and ext4", async () => {
  const service = "/etc/systemd/system/import-photos@.service";
  await writeInGuest("/etc/stc.conf", KIOSK, CAMERA);
  await writeInGuest(service, IMPORT_SERVICE, "ExecStart=sh -c 'echo >>/work/imports'");
  await guest.sh(`
    echo 'userdel kiosk; rm -r ${service} /srv/photos' >>undo
    useradd kiosk
    mkdir -p photos/DCIM
    echo >photos/DCIM/1.jpg
    prepared_disk fat mkfs.vfat -I -n STICK
    prepared_disk ext4 mkfs.ext4 -qF -L LINUX
    prepared_disk camera mkfs.ext4 -qF -L EOS_R5 -d photos

    ${JOIN_GROUP}
    ${TURN_ON}
    automount_plugged_disks /etc/udev/rules.d/99-stc-automount.rules
  `);

  const fat = await guest.sh("reconnect_disk fat");
  await guest.sh(`
    reconnect_disk ext4
    await armed $MEDIA/STICK
    await armed $MEDIA/LINUX
    runuser -u kiosk touch $MEDIA/STICK/f
  `);
  expect(await guest.sh("stat -c %U $MEDIA/{STICK/f,LINUX/.}")).toBe("kiosk\nroot");
  await guest.sh(`
    cd $MEDIA/LINUX
    options $PWD | grep ^rw,nosuid,nodev,noexec
  `);
  expect(await guest.sh(`runuser -u kiosk -- stc-umount --eject ${fat}`)).toMatch(/is safe to remove$/);

  await guest.sh(`
    card=$(reconnect_disk camera)
    await test -s imports
    test -e /srv/photos/1.jpg
    not touch $MEDIA/EOS_R5/f

    udevadm trigger -w -c change $card
    stc-mount --hotplug $card
    await no_jobs
    test $(wc -l <imports) = 1

    disconnect_disk $card camera
    await not armed $MEDIA/EOS_R5
    reconnect_disk camera
    await sh -c 'test $(wc -l <imports) = 2'
  `);
});

test("the backup disk opens on access and locks when idle", async () => {
  await guest.sh(`
    disk=$(plug_disk)
    printf secret >key
    luks $disk
    format_unpartitioned $disk cryptsetup luksUUID -q $disk --uuid ${/UUID=(.*)/.exec(BACKUP)[1]}
    udevadm trigger --settle $disk
    stc-mount --hotplug $disk | grep 'encrypted, and stc.conf has no MediaKeyFile='
    install -Dm600 key /etc/cryptsetup-keys.d/backup.key
    disconnect_disk $disk backup
    automount_plugged_disks
  `);
  await writeInGuest("/etc/stc.conf", BACKUP);

  await guest.sh(`
    disk=$(reconnect_disk backup)
    await armed /mnt/backup
    await locked
    echo kept >/mnt/backup/f
    not locked
    await locked
    idle /mnt/backup

    pull_disk $disk
    await closed
    expect_clean
  `);
});
