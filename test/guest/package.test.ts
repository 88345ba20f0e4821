import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { guest, INSTALL_DEB, LONG, onStick, REMOVE_DEB, SYSTEMD, stick } from "./guest.ts";

const WITH_DEB = `echo '${REMOVE_DEB}' >undo; ${INSTALL_DEB}`;

const NEWEST_NODE = `mv /usr/local/bin/node old; echo 'mv /work/old /usr/local/bin/node' >undo; cp /share/newest-node /usr/local/bin/node`;

test.each([
  ["the Debian package", WITH_DEB, "/usr/share/stc", SYSTEMD === 252 ? /^v18\./ : /^v\d/],
  ["the npm package on the newest Node", NEWEST_NODE, "/usr/local/lib/node_modules/stc/data", /^v24\./],
])("with %s, a stick is listed, armed by udev, written and ejected", async (_name, install, rules, version) => {
  expect(
    await guest.sh(
      `${install}; cp ${rules}/99-stc-automount.rules /etc/udev/rules.d; udevadm control --reload; node -v`,
    ),
  ).toMatch(version);
  const device = await stick("a", "mkfs.ext4 -q -L STICK");
  expect(
    await guest.sh(
      `await armed $MEDIA/STICK; stc-mount --list; echo kept >$MEDIA/STICK/f; stc-umount --eject ${device}; clean`,
    ),
  ).toMatch(/STICK .* idle [\s\S]* is safe to remove$/);
  expect(await onStick("a", `e2fsck -fn "$1" >&2; debugfs -R 'cat f' "$1"`)).toBe("kept");
});

test("the Debian package works, and mounts outlive its upgrade and its removal", LONG, async () => {
  await guest.sh(`${WITH_DEB}; systemctl is-active stcd.path; systemctl is-enabled stcd.service
    ls /usr/share/man/man5/stc.conf.5.gz /usr/share/bash-completion/completions/stc-mount`);
  const helper = SYSTEMD >= 260 ? "systemd-mstack" : "/usr/lib/stc/bin/mount.mstack";
  expect(await guest.sh("readlink /sbin/mount.mstack")).toContain(helper);

  await guest.sh(
    "printf '[Filesystem F]\\nAuto=true\\nFilesystemLabel=LISTED\\nFilesystemMountPath=/mnt/listed\\n' >/etc/stc.conf",
  );
  await stick("a", "mkfs.ext4 -q -L OTHER");
  await stick("b", "mkfs.ext4 -q -L LISTED");
  await guest.sh(
    "await mounted /mnt/listed; not armed $MEDIA/OTHER; ln -s /usr/share/stc/99-stc-automount.rules /etc/udev/rules.d/; udevadm control --reload",
  );
  await stick("c", "mkfs.ext4 -q -L AUTO");
  await guest.sh(`await armed $MEDIA/AUTO; printf secret >key; truncate -s 32M a.img; luks a.img
    stc-mount -A --timeout-idle-sec=1 --key-file=- a.img /mnt/x <key; not grep -E '/stc/(bin|dist)|node|bin/stc' /run/systemd/transient/stc-*
    dpkg -i /share/stc_*.deb; stc-umount LABEL=AUTO /mnt/listed; dpkg --remove stc; test ! -e /usr/bin/stc-mount
    touch /mnt/x/f; await locked; systemctl stop mnt-x.mount; systemctl stop mnt-x.automount; await closed`);
  expect(await guest.sh("readlink /sbin/mount.mstack || true")).toEqual(
    SYSTEMD >= 260 ? expect.stringContaining(helper) : "",
  );
});

test("the steps after npm install work as the manual has them", async () => {
  const steps = [...readFileSync("docs/installing.md", "utf8").matchAll(/^\| [^|]+\| `(.*)` +\|$/gm)].map(([, step]) =>
    step.replaceAll("\\|", "|"),
  );
  expect(steps).toHaveLength(9);
  await guest.sh(`echo 'systemctl disable --now stcd.path stcd.service; rm /etc/systemd/system/stcd.* /usr/libexec/stc-* /usr/share/polkit-1/actions/org.stc.* /etc/polkit-1/rules.d/50-stc*; groupdel stc-media; readlink /sbin/mount.mstack | grep stc && rm /sbin/mount.mstack' >undo
    cd /usr/local/lib/node_modules/stc; ${steps.join("\n")}
    systemctl is-active stcd.path; test -x /sbin/mount.mstack; ls /usr/local/share/man/man8/stcd.8 /etc/fish/completions/stc.fish /etc/udev/rules.d/99-stc*`);
  const device = await stick("a", "mkfs.vfat -n MINE");
  await guest.sh(
    `usermod -aG stc-media alice; runuser -u alice -- stc-mount ${device}; runuser -u alice touch $MEDIA/MINE/f`,
  );
});
