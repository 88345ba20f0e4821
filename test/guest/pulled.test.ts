import { describe, expect, test } from "vitest";
import { guest, SYSTEMD } from "./guest.ts";

// A disk that is taken away without warning.

const HOLDER = /sleep +root +working directory/;

const plugExt4 = () => guest.sh("formatted_disk mkfs.ext4 -q -L STICK");

/** Keeps a directory in use, and gives the process ID of the holder. */
function holdDirectory(path: string) {
  return guest.sh(`
    cd ${path}
    hold sleep 300
    echo "kill $HOLDER" >>/work/undo
    echo $HOLDER
  `);
}

function endHolder(holder: string) {
  return guest.sh(`
    kill ${holder}
    await not test -e /proc/${holder}
  `);
}

test("a stick is pulled during fsck", async () => {
  const disk = await plugExt4();
  await guest.sh(`
    slow_fsck
    in_background mounting stc-mount --automount=no ${disk}
    await test -e checking

    pull_disk ${disk}
  `);

  expect(await guest.refused("outcome_of mounting")).toMatch(/went away/);
  await guest.sh("expect_clean");
});

// systemd detaches the mount when it learns that the device is gone. That may be at any step of stc-umount.
describe("a stick is pulled while it is mounted and in use", () => {
  async function busyStick() {
    const disk = await plugExt4();
    await guest.sh(`stc-mount ${disk}`);
    return { disk, holder: await holdDirectory("$MEDIA/STICK") };
  }

  /** Starts stc-umount, and holds its first call of this method of the manager until the mount has been detached. */
  function unmountAndPullBefore(method: string, disk: string) {
    return guest.sh(`
      cat >pause.cjs <<'END'
      const { prototype } = require("net").Socket;
      const { write } = prototype;
      prototype.write = function (message, ...rest) {
        if (message.includes("${method}")) {
          prototype.write = write;
          process.kill(process.pid, "SIGSTOP");
        }
        return write.call(this, message, ...rest);
      };
      END
      in_background unmounting env NODE_OPTIONS='-r /work/pause.cjs' stc-umount ${disk}
      await grep 'State:.*stopped' /proc/$(cat unmounting.pid)/status

      pull_disk ${disk}
      await not mounted $MEDIA/STICK
      await no_jobs
      kill -CONT $(cat unmounting.pid)
    `);
  }

  /** systemd 252 keeps the unit as failed, since its unmount has failed. Later ones forget that when the mount goes. */
  function clearFailureOn252() {
    return guest.sh(SYSTEMD === 252 ? "await no_jobs; stc reset-failed" : "true");
  }

  async function expectNothingLeft(holder: string) {
    await endHolder(holder);
    await guest.sh(`
      expect_clean
      not mounted $MEDIA/STICK
    `);
  }

  test("detached before stc-umount starts: there is nothing of that name", async () => {
    const { disk, holder } = await busyStick();
    await guest.sh(`
      pull_disk ${disk}
      await not mounted $MEDIA/STICK
      await no_jobs
    `);
    await clearFailureOn252();

    expect(await guest.refused(`stc-umount ${disk}`)).toContain("no such mount point");
    await expectNothingLeft(holder);
  });

  test("detached just before stc-umount asks for the stop: the refusal says so, and names the holder", async () => {
    const { disk, holder } = await busyStick();

    await unmountAndPullBefore("StopUnit", disk);

    expect(await guest.refused("outcome_of unmounting")).toMatch(/has since detached[\s\S]*sleep +root/);
    await expectNothingLeft(holder);
  });

  test("detached just after the stop has failed: the refusal says so, and names the holder", async () => {
    const { disk, holder } = await busyStick();

    await unmountAndPullBefore("ResetFailedUnit", disk);

    expect(await guest.refused("outcome_of unmounting")).toMatch(/has since detached[\s\S]*sleep +root/);
    await expectNothingLeft(holder);
  });

  test("detached after stc-umount has ended: the refusal names the holder", async () => {
    const { disk, holder } = await busyStick();
    await guest.sh(`
      # systemd learns of the removal from udev. pull_disk would wait for that.
      echo 'udevadm control --start-exec-queue' >>undo
      udevadm control --stop-exec-queue
      echo 1 >/sys/block/$(basename ${disk})/device/delete
      await test ! -e ${disk}
    `);

    expect(await guest.refused(`stc-umount ${disk}`)).toMatch(HOLDER);
    await guest.sh(`
      mounted $MEDIA/STICK
      udevadm control --start-exec-queue
      await not mounted $MEDIA/STICK
    `);
    await clearFailureOn252();
    await expectNothingLeft(holder);
  });
});

test("a stick that is mounted at a given place is pulled, and unmounted by its old name", async () => {
  const disk = await plugExt4();
  await guest.sh(`stc-mount ${disk} /mnt/x`);
  const holder = await holdDirectory("/mnt/x");

  await guest.sh(`pull_disk ${disk}`);

  expect(await guest.refused(`stc-umount ${disk}`)).toMatch(HOLDER);
  await endHolder(holder);
  await guest.sh(`
    stc-umount ${disk}
    not mounted /mnt/x
    clean
  `);
});
