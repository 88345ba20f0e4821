import { expect, test } from "vitest";
import { guest } from "./guest.ts";

test("a failure names the command and its line, and shows the output and the journal", async () => {
  const failing = guest.sh(`
    echo 'noted for the journal' | systemd-cat
    journalctl --sync
    ls /nowhere | sort
    echo never
  `);

  await expect(failing).rejects.toThrow(/^`ls \/nowhere \| sort` gave status 2\nThe parts of the pipeline gave 2, 0\./);
  await expect(failing).rejects.toThrow(/> 3 \| ls[\s\S]*cannot access[\s\S]*Journal:[\s\S]*noted for the journal/);
});

test("a removable disk is plugged in with its contents, and pulled", async () => {
  await guest.sh(`
    image photos.img PHOTOS
    disk=$(plug_disk photos.img)
    test "$(lsblk --raw --noheadings --output RM,LABEL $disk)" = '1 PHOTOS'

    pull_disk $disk
    test ! -e /dev/disk/by-label/PHOTOS
    not blkid --probe $(plug_disk)
  `);
});

test("a reboot keeps the files of the root disk, and nothing in /run", async () => {
  await guest.sh("touch /work/kept /run/lost");

  await guest.reboot();

  await guest.sh(`
    test -e /work/kept
    test ! -e /run/lost
  `);
});
