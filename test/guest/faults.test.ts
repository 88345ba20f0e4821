import { expect, test } from "vitest";
import { guest, LONG, onStick, stick, unplug } from "./guest.ts";

const EXT4 = "mkfs.ext4 -q -L L";

/** A checker that runs until /work/go exists. */
const SLOW_FSCK = `printf '#!/bin/sh\\ntouch /work/checking\\nuntil [ -e /work/go ]; do sleep 0.2; done\\nexec /usr/sbin/e2fsck "$@"\\n' >/usr/local/sbin/fsck.ext4
  chmod +x /usr/local/sbin/fsck.ext4`;

test("a stick is pulled during fsck", async () => {
  const device = await stick("a", EXT4);
  await guest.sh(SLOW_FSCK);
  const mounting = guest.refused(`stc-mount --automount=no ${device}`);
  await guest.sh("await test -e checking");
  await unplug("a");
  expect(await mounting).toMatch(/went away/);
  await guest.sh("expect_clean");
});

test("a stick is pulled while it is mounted and in use", async () => {
  const device = await stick("a", EXT4);
  const holder = await guest.sh(`stc-mount -q ${device}; cd $MEDIA/L; hold sleep 300; echo $HOLDER`);
  await unplug("a");
  // systemd takes the mount away with its device: before, while or after stc tries to. A refusal must name the holder.
  const { status, stderr } = await guest.run(`timeout 60 stc-umount ${device}`);
  const isMounted = (await guest.run("mounted $MEDIA/L")).status === 0;
  if (isMounted) expect([status, stderr]).toEqual([1, expect.stringMatching(/sleep +root +working directory/)]);
  else if (status === 0) expect(stderr).toBe("");
  else expect([status, stderr]).toEqual([1, expect.stringMatching(/no such mount point|sleep +root/)]);
  await guest.sh(
    `kill ${holder}; await not test -e /proc/${holder}; stc-umount ${device} || not mounted $MEDIA/L; expect_clean`,
  );
});

test("a stick that is mounted at a given place is pulled, and unmounted by its old name", async () => {
  const device = await stick("a", EXT4);
  const holder = await guest.sh(`stc-mount -q ${device} /mnt/x; cd /mnt/x; hold sleep 300; echo $HOLDER`);
  await unplug("a");
  expect(await guest.refused(`stc-umount ${device}`)).toMatch(/sleep +root +working directory/);
  await guest.sh(`kill ${holder}; await not test -e /proc/${holder}; stc-umount ${device}; not mounted /mnt/x; clean`);
});

test("Ctrl-C during fsck shows the wait, cancels it, and leaves nothing", async () => {
  const { stdout, status } = await guest.run(`${SLOW_FSCK}; image a.img L; D=$(loop a.img)
    { await grep -q fsck out; printf '\\003'; await grep -q interrupted out; } | terminal "exec stc-mount $D" >out || s=$?
    cat out; clean; no_jobs; exit $s`);
  expect(stdout).toMatch(/Checking the file system \(fsck\)[\s\S]*interrupted/);
  expect(status).toBe(1);
});

test("after SIGKILL at any step, the same command or stc-umount puts things right", LONG, async () => {
  const device = await stick("a", EXT4);
  // Kills the process just after its Nth message to the manager.
  await guest.sh(`cat >kill.cjs <<'END'
const { prototype } = require("net").Socket, { write } = prototype;
let left = Number(process.env.STEP);
prototype.write = function (...data) { write.apply(this, data); if (--left === 0) process.kill(process.pid, "SIGKILL"); };
END`);
  const killed = async (step, command) => {
    const { status } = await guest.run(`STEP=${step} NODE_OPTIONS="-r /work/kill.cjs" ${command} || exit $?`);
    expect([0, 137]).toContain(status);
    return status === 137;
  };
  let step = 2;
  for (; await killed(step, `stc-mount ${device}`); step++) {
    await guest.sh(
      step % 2
        ? `stc-mount ${device}; idle $MEDIA/L; stc-umount ${device}; clean`
        : `stc-umount ${device}; expect_clean`,
    );
  }
  expect(step).toBeGreaterThan(3);

  let log = "";
  const write = () => {
    log += `${step}\n`;
    return `stc-mount --timeout-idle-sec=1h ${device}; echo ${step} >>$MEDIA/L/log`;
  };
  await guest.sh(`stc-umount ${device}`);
  step = 2;
  for (await guest.sh(write()); await killed(step++, `stc-umount ${device}`); ) {
    await guest.sh(`stc-umount ${device}; expect_clean; not armed $MEDIA/L; ${write()}`);
  }
  expect(step).toBeGreaterThan(8);
  expect(`${await onStick("a", `e2fsck -fn "$1" >&2; debugfs -R 'cat log' "$1"`)}\n`).toBe(log);
});

test.each(["daemon-reload", "daemon-reexec"])("%s during a job, and while idle", async (verb) => {
  const device = await stick("a", EXT4);
  await guest.sh(`${SLOW_FSCK}; image a.img I
    stc-mount a.img & await test -e checking; systemctl ${verb}; touch go; wait $!; mounted $MEDIA/I
    stc-mount ${device}; systemctl ${verb}; echo kept >$MEDIA/L/f; await idle $MEDIA/L
    stc-umount ${device} a.img; clean`);
  expect(await onStick("a", `debugfs -R 'cat f' "$1"`)).toBe("kept");
});

test("after a reload, an automount still checks an image that has $ and ; in its name", async () => {
  await guest.sh(`image 'a$x;y.img'; debugfs -w -R 'ssv state 2' 'a$x;y.img'; stc-mount -A 'a$x;y.img' /mnt/a
    systemctl daemon-reload; timeout 60 ls /mnt/a/lost+found; stc-umount /mnt/a; clean`);
  expect(await guest.sh("dumpe2fs -h 'a$x;y.img' | grep '^Filesystem state'")).toMatch(/ clean$/);
});

test("an automount whose source has been mounted elsewhere meanwhile works, and is not checked", async () => {
  await guest.sh(
    `${SLOW_FSCK}; image a.img; stc-mount -A a.img /mnt/a; stc-mount --fsck=no a.img /mnt/b; echo kept >/mnt/b/f`,
  );
  expect(await guest.sh("timeout 60 cat /mnt/a/f; test ! -e checking; stc-umount -q a.img; clean")).toBe("kept");
});

test("20 commands at once on devices with one label", LONG, async () => {
  await guest.sh(`for n in $(seq 20); do truncate -s 2M $n.img; mkfs.ext2 -q -L SAME $n.img; losetup -f --show $n.img; done >devices; settle
    for device in $(cat devices); do stc-mount -q $device & jobs="$jobs $!"; done; for job in $jobs; do wait $job; done`);
  const sources = await guest.sh("for place in $MEDIA/*; do findmnt -no SOURCE $place; done | sort");
  expect(sources).toBe(await guest.sh("sort devices"));
  await guest.sh(
    `for device in $(cat devices); do stc-umount -q $device & jobs="$jobs $!"; done; for job in $jobs; do wait $job; done; clean`,
  );
});
