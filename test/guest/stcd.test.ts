import { expect, test } from "vitest";
import { guest, LONG, plug, stick, unplug } from "./guest.ts";
import { threeArrays } from "./three-arrays.ts";

const INSTALL = `data=/usr/local/lib/node_modules/stc/data; cp $data/90-stcd.rules /etc/udev/rules.d; cp $data/stcd.{path,service} /etc/systemd/system
  echo 'systemctl disable --now stcd.path stcd.service; rm /etc/systemd/system/stcd.* /run/stcd.pending' >undo
  udevadm control --reload; systemctl enable stcd.service; systemctl start stcd.path`;

/** Waits until udev and stcd have nothing more to do. */
const QUIET = "quiet() { settle; [ ! -e /run/stcd.pending ] && no_jobs; }; await quiet";

test(
  "the stack comes up with its last disk, stays stopped when told, and comes again with its disks",
  LONG,
  async () => {
    const ids = ["a", "b", "c", "d", "e", "f"];
    const devices = [];
    for (const id of ids) devices.push(await stick(id));
    await threeArrays(devices.join(" "), "Auto=true");
    await Promise.all(ids.map(unplug));
    await guest.sh(INSTALL);
    for (const id of ["a", "b", "c", "d", "e"]) await plug(id);
    expect(await guest.sh(`${QUIET}; not mounted /mnt/data; locked; stc list`)).toMatch(
      /PV3 .*(waiting for devices|degraded)/,
    );
    await plug("f");
    await guest.sh(`await mounted /mnt/data; echo kept >/mnt/data/f; ${QUIET}; not pgrep -x node`);

    await guest.sh(`stc stop MyData; ${QUIET}; stcd; closed`);
    await Promise.all(ids.map(unplug));
    for (const id of ids) await plug(id);
    expect(await guest.sh(`await mounted /mnt/data; cat /mnt/data/f; ${QUIET}`)).toBe("kept");

    await guest.sh("systemctl stop stcd.path");
    await Promise.all([unplug("a"), unplug("b")]);
    expect(await guest.sh("stc list")).toMatch(/MyData +Filesystem +defunct/);
    await guest.sh("systemctl start stcd.path; await not mounted /mnt/data; await closed");
  },
);

test("an item that fails, or is unmounted by hand, is left alone until its device comes again", async () => {
  await guest.sh(`${INSTALL}; mkdir /etc/stc.conf.d
    item() { printf '[Filesystem %s]\\nAuto=true\\nFilesystemLabel=%s\\nFilesystemMountPath=/mnt/%s\\nFilesystemOptions=%s\\n' $1 $1 $1 $2; }
    { item bad bogus; item good noexec; } >/etc/stc.conf.d/a.conf`);
  await stick("a", "mkfs.ext4 -q -L bad");
  await stick("b", "mkfs.ext4 -q -L good");
  const log = await guest.sh(
    `await mounted /mnt/good; ${QUIET}; stc-umount /mnt/good; stcd; not mounted /mnt/good; journalctl -u stcd -o cat`,
  );
  expect(log.match(/cannot start bad/g)).toHaveLength(1);
  await unplug("b");
  await plug("b");
  await guest.sh(`await mounted /mnt/good; ${QUIET}`);
});
