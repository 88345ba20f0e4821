import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { guest, INSTALL_DEB, REMOVE_DEB, SYSTEMD } from "./guest.ts";

const NPM_PACKAGE = "/usr/local/lib/node_modules/stc";

async function installDebianPackage() {
  await guest.sh(`cat >>undo <<'END'\n${REMOVE_DEB}\nEND`);
  await guest.sh(INSTALL_DEB);
}

const installNewestNode = () =>
  guest.sh(`
    mv /usr/local/bin/node usual-node
    echo 'mv /work/usual-node /usr/local/bin/node' >>undo
    cp /share/newest-node /usr/local/bin/node
  `);

test.each([
  ["the Debian package", installDebianPackage, "/usr/share/stc", SYSTEMD === 252 ? /^v18\./ : /^v\d/],
  ["the npm package on the newest Node", installNewestNode, `${NPM_PACKAGE}/data`, /^v24\./],
])(
  "with %s, udev arms a stick only once the rule is on, and the stick is listed, written and ejected",
  async (_name, install, ruleFolder, nodeVersion) => {
    await install();
    expect(await guest.sh("node -v")).toMatch(nodeVersion);
    await guest.sh(`
      prepared_disk early mkfs.ext4 -qF -L EARLY
      prepared_disk late mkfs.ext4 -qF -L STICK
      reconnect_disk early
      not armed $MEDIA/EARLY
      automount_plugged_disks ${ruleFolder}/99-stc-automount.rules
    `);

    const device = await guest.sh("reconnect_disk late");

    await guest.sh("await armed $MEDIA/STICK");
    expect(await guest.sh("stc-mount --list")).toMatch(/STICK .* idle /);
    await guest.sh("echo kept >$MEDIA/STICK/file");
    expect(await guest.sh(`stc-umount --eject ${device}`)).toMatch(/ is safe to remove$/);
    await guest.sh(`
      clean
      rm /etc/udev/rules.d/99-stc-automount.rules
      udevadm control --reload
    `);
    const again = await guest.sh("reconnect_disk late");
    await guest.sh(`e2fsck -fn ${again}`);
    expect(await guest.sh(`debugfs -R 'cat file' ${again}`)).toBe("kept");
  },
);

test("the Debian package works, and mounts outlive its upgrade and its removal", async () => {
  await installDebianPackage();
  await guest.sh(`
    systemctl is-active stcd.path
    systemctl is-enabled stcd.service
    ls /usr/share/man/man5/stc.conf.5.gz /usr/share/bash-completion/completions/stc-mount
  `);
  const helper = SYSTEMD >= 260 ? "systemd-mstack" : "/usr/lib/stc/bin/mount.mstack";
  expect(await guest.sh("readlink /sbin/mount.mstack")).toContain(helper);

  await guest.sh(`
    cat >/etc/stc.conf <<END
    [Filesystem Listed]
    Auto=true
    FilesystemLabel=LISTED
    FilesystemMountPath=/mnt/listed
    END
    other=$(formatted_disk mkfs.ext4 -q -L OTHER)
    formatted_disk mkfs.ext4 -q -L LISTED
    await mounted /mnt/listed
    not armed $MEDIA/OTHER

    stc-mount --hotplug $other
    armed $MEDIA/OTHER
    secret_vault vault.img
    stc-mount -A --timeout-idle-sec=1 --key-file=- vault.img /mnt/vault <key
    not grep -E '/stc/(bin|dist)|node|bin/stc' /run/systemd/transient/stc-*
  `);

  await guest.sh(`
    dpkg -i /share/stc_*.deb
    stc-umount LABEL=OTHER /mnt/listed

    dpkg --remove stc
    test ! -e /usr/bin/stc-mount
    touch /mnt/vault/file
    await locked
    systemctl stop mnt-vault.mount
    systemctl stop mnt-vault.automount
    await closed
  `);
  if (SYSTEMD >= 260) expect(await guest.sh("readlink /sbin/mount.mstack")).toContain(helper);
  else await guest.sh("test ! -L /sbin/mount.mstack");
});

test("the steps after npm install work as the manual has them", async () => {
  const rows = readFileSync("docs/installing.md", "utf8").matchAll(/^\| [^|]+\| `(.*)` +\|$/gm);
  const steps = [...rows].map(([, step]) => step.replaceAll("\\|", "|"));
  expect(steps).toHaveLength(9);
  await guest.sh(`
    cat >>undo <<'END'
    systemctl disable --now stcd.path stcd.service
    rm /etc/systemd/system/stcd.* /usr/libexec/stc-*
    rm /usr/share/polkit-1/actions/org.stc.* /etc/polkit-1/rules.d/50-stc*
    groupdel stc-media
    readlink /sbin/mount.mstack | grep stc && rm /sbin/mount.mstack
    END
  `);

  // Each step is a script of its own, since a failure before && would not end a longer one.
  for (const step of steps) await guest.sh(`cd ${NPM_PACKAGE}\n${step}`);

  await guest.sh(`
    systemctl is-active stcd.path
    test -x /sbin/mount.mstack
    ls /usr/local/share/man/man8/stcd.8 /etc/fish/completions/stc.fish /etc/udev/rules.d/99-stc*

    stick=$(formatted_disk mkfs.vfat -I -n MINE)
    usermod -aG stc-media alice
    as_alice stc-mount $stick
    as_alice touch $MEDIA/MINE/file
  `);
});
