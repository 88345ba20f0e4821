import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { guest, SYSTEMD, stick } from "./guest.ts";

test("the Debian package works, and mounts outlive its upgrade and its removal", async () => {
  // The guest's Node is no Debian package, so an empty one stands for it.
  await guest.sh(`mkdir -p hidden node/DEBIAN; mv /usr/local/bin/stc* hidden; echo 'dpkg --purge stc nodejs; mv /work/hidden/* /usr/local/bin' >undo
    printf 'Package: nodejs\\nVersion: 20\\nArchitecture: all\\nMaintainer: none\\nDescription: none\\n' >node/DEBIAN/control
    dpkg-deb --build node; dpkg -i node.deb /share/stc_*.deb; systemctl is-active stcd.path; systemctl is-enabled stcd.service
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
  expect(steps).toHaveLength(7);
  await guest.sh(`echo 'systemctl disable --now stcd.path stcd.service; rm /etc/systemd/system/stcd.*; readlink /sbin/mount.mstack | grep stc && rm /sbin/mount.mstack' >undo
    cd /usr/local/lib/node_modules/stc; ${steps.join("\n")}
    systemctl is-active stcd.path; test -x /sbin/mount.mstack; ls /usr/local/share/man/man8/stcd.8 /etc/fish/completions/stc.fish /etc/udev/rules.d/99-stc*`);
});
