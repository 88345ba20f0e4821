import { execa } from "execa";
import { afterEach, inject } from "vitest";
import { Guest } from "../beds/guest.ts";
import { chosenSuite, SUITES } from "../beds/guest-image.ts";

export const guest = new Guest(`${inject("guests")}/${process.env.VITEST_POOL_ID}`);

export const SYSTEMD = SUITES[chosenSuite()];

/** For a test that takes minutes under emulation. `npm run test:guest:short`, which CI runs, reports it as skipped. */
export const LONG = { tags: ["long"] };

const plugged = new Set<string>();

export const stickFile = (id: string) => `${guest.folder}/${id}.img`;

/** Runs a script on the host, where $1 is the file of a stick. */
export async function onStick(id: string, script: string) {
  return (await execa("bash", ["-ec", `PATH=$PATH:/usr/sbin:/sbin; ${script}`, "bash", stickFile(id)])).stdout;
}

/** Makes a stick with `format`, a command that is given its file; plugs it in; and gives its device. */
export async function stick(id: string, format = "true", options = {}) {
  await onStick(id, `rm -f "$1"; truncate -s 64M "$1"; ${format} "$1"`);
  return plug(id, options);
}

export async function plug(id: string, options = {}) {
  plugged.add(id);
  await guest.plug(id, stickFile(id), options);
  return guest.sh(`await test -b ${link(id)}; settle; realpath ${link(id)}`);
}

export async function unplug(id: string) {
  plugged.delete(id);
  await guest.unplug(id);
  await guest.sh(`await test ! -L ${link(id)}; settle`);
}

function link(id: string) {
  return `/dev/disk/by-id/usb-QEMU_QEMU_HARDDISK_${id}-0:0`;
}

/** A script that adds lines to /etc/fstab and has systemd read them. */
export function addToFstab(...lines: string[]) {
  return `[ -e /work/fstab ] || { cp /etc/fstab /work; echo 'cp /work/fstab /etc; systemctl daemon-reload' >>/work/undo; }
    cat >>/etc/fstab <<END\n${lines.join("\n")}\nEND\nsystemctl daemon-reload`;
}

/** With apt, on Debian's own Node. The npm package is put aside meanwhile. */
export const INSTALL_DEB = `mkdir /root/aside; mv /usr/local/bin/{stc*,node} /root/aside
  DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends /share/stc_*.deb >&2; test $(command -v node) = /usr/bin/node`;

export const REMOVE_DEB = "dpkg --purge stc; groupdel stc-media; mv /root/aside/* /usr/local/bin; rmdir /root/aside";

/** Puts the guest back as it booted, without the product's help. */
const RESET = `
  set +e
  cd /
  [ -e /work/undo ] && . /work/undo
  rm -f /etc/udev/rules.d/* /etc/crypttab /etc/stc.conf /usr/local/sbin/*
  rm -rf /etc/stc.conf.d /etc/cryptsetup-keys.d /run/cryptsetup-keys.d
  udevadm control --reload
  units=$(ls /run/systemd/transient | grep -E '^stc-|mount$')
  [ -n "$units" ] && systemctl stop -- $units
  findmnt -ln -o TARGET | grep -E '^/(work|mnt|run/media)/' | tac | xargs -r -d '\\n' umount -lc
  [ "$(ls /dev/mapper)" = control ] || dmsetup remove_all
  [ -e /proc/mdstat ] && grep -o '^md[0-9]*' /proc/mdstat | sed 's,^,/dev/,' | xargs -r mdadm --stop
  losetup -D
  systemctl reset-failed
  rm -rf --one-file-system /work/* /mnt/* /run/media`;

afterEach(async () => {
  await guest.run(RESET);
  for (const id of plugged) await unplug(id);
});
