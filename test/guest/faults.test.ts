import { expect, test } from "vitest";
import { guest } from "./guest.ts";

const plugExt4 = () => guest.sh("formatted_disk mkfs.ext4 -q -L STICK");

test("Ctrl-C during fsck shows the wait, cancels it, and leaves nothing", async () => {
  const device = await guest.sh(`
    slow_fsck
    image data.img DATA
    loop data.img
  `);

  await guest.refused(`
    press_ctrl_c() {
      await grep fsck screen
      printf '\\003'
      await grep interrupted screen
    }
    press_ctrl_c | terminal "exec stc-mount ${device}" >screen
  `);

  expect(await guest.sh("cat screen")).toMatch(/Checking the file system \(fsck\)[\s\S]*interrupted/);
  await guest.sh(`
    clean
    no_jobs
  `);
});

test.each(["daemon-reload", "daemon-reexec"])("%s during a job, and while idle", async (verb) => {
  const disk = await plugExt4();
  await guest.sh(`
    slow_fsck
    image data.img DATA

    stc-mount data.img &
    await test -e checking
    systemctl ${verb}
    touch go
    wait $!
    mounted $MEDIA/DATA

    stc-mount ${disk}
    systemctl ${verb}
    echo kept >$MEDIA/STICK/f
    await idle $MEDIA/STICK

    stc-umount ${disk} data.img
    clean
  `);

  expect(await guest.sh(`debugfs -R 'cat f' ${disk}`)).toBe("kept");
});

test("after a reload, an automount still checks an image that has $ and ; in its name", async () => {
  await guest.sh(`
    image 'a$x;y.img'
    debugfs -w -R 'ssv state 2' 'a$x;y.img'
    stc-mount -A 'a$x;y.img' /mnt/a

    systemctl daemon-reload
    timeout 60 ls /mnt/a/lost+found
    stc-umount /mnt/a
    clean
  `);

  expect(await guest.sh("dumpe2fs -h 'a$x;y.img'")).toMatch(/^Filesystem state: +clean$/m);
});

test("an automount whose source has been mounted elsewhere meanwhile works, and is not checked", async () => {
  await guest.sh(`
    slow_fsck
    image data.img
    stc-mount -A data.img /mnt/a
    stc-mount --fsck=no data.img /mnt/b
    echo kept >/mnt/b/f
  `);

  expect(await guest.sh("timeout 60 cat /mnt/a/f")).toBe("kept");
  await guest.sh(`
    test ! -e checking
    stc-umount data.img
    clean
  `);
});

test("20 commands at once on devices with one label", async () => {
  const onAllAtOnce = (command) =>
    guest.sh(`
      for device in $(cat devices); do
        ${command} $device &
        jobs+=($!)
      done
      for job in "\${jobs[@]}"; do
        wait $job
      done
    `);
  await guest.sh(`
    for number in $(seq 20); do
      truncate -s 2M same-$number.img
      mkfs.ext2 -q -L SAME same-$number.img
      losetup -f --show same-$number.img >>devices
    done
    settle
  `);

  await onAllAtOnce("stc-mount");
  const sources = await guest.sh("for place in $MEDIA/*; do findmnt -no SOURCE $place; done | sort");
  expect(sources).toBe(await guest.sh("sort devices"));

  await onAllAtOnce("stc-umount");
  await guest.sh("clean");
});
