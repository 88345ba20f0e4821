import { execa } from "execa";
import { afterAll, afterEach, beforeEach, inject } from "vitest";
import { chosenSuite, SUITES } from "../beds/guest-image.ts";
import { borrowGuest, returnGuests } from "../beds/guest-pool.ts";
import type { Hardware } from "../beds/hardware.ts";
import type { QemuGuest } from "../beds/qemu.ts";

/** The guest of the running test: User-mode Linux, or QEMU if the test needs hardware or GUEST=qemu is set. */
export let guest: QemuGuest;

export const SYSTEMD = SUITES[chosenSuite()];

/** The options of a test that needs what only QEMU's guest has. */
export const needs = (...hardware: Hardware[]) => ({ tags: ["qemu", ...hardware] });

beforeEach(async ({ task }) => {
  const needsQemu = process.env.GUEST === "qemu" || task.tags?.includes("qemu");
  guest = (await borrowGuest(inject("guests"), needsQemu ? "qemu" : "uml")) as QemuGuest;
});

afterEach(async () => {
  await guest?.run("reset_guest");
  for (const id of plugged) await unplug(id);
});

afterAll(() => returnGuests(inject("guests")));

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
  if (!guest.plug) throw new Error('This test plugs in a stick, so it must say needs("usb")');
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

/** The package then runs on Debian's own Node. The npm package is put aside meanwhile. */
export const INSTALL_DEB = `
  mkdir /root/aside
  mv /usr/local/bin/{stc*,node} /root/aside
  dpkg --install /share/stc_*.deb >&2
  test $(command -v node) = /usr/bin/node
`;

export const REMOVE_DEB = "dpkg --purge stc; groupdel stc-media; mv /root/aside/* /usr/local/bin; rmdir /root/aside";
