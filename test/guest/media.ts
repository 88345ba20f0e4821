import { afterAll, beforeEach } from "vitest";
import { guest, INSTALL_DEB, REMOVE_DEB } from "./guest.ts";

export const RULE_ON = "ln -s /usr/share/stc/99-stc-automount.rules /etc/udev/rules.d/; udevadm control --reload";

/** Runs the tests of a file against the Debian package. */
export function useDebianPackage() {
  const installedIn = new Map();
  beforeEach(async () => {
    if (!installedIn.has(guest.folder)) await guest.sh(INSTALL_DEB);
    installedIn.set(guest.folder, guest);
  });
  afterAll(async () => {
    for (const used of installedIn.values()) await used.sh(REMOVE_DEB);
  });
}

/** A format for `stick`: partitions of 8 MiB with FAT, each given as its label and then sfdisk's fields. */
export function partitions(scheme: string, ...parts: string[]) {
  const starts = parts.map((_part, index) => 2048 + 16384 * index);
  const table = parts.map((part, index) => `start=${starts[index]},size=8M${part.replace(/^\w+/, "")}`).join("\\n");
  const formats = parts.map(
    (part, index) => `mkfs.vfat -n ${/^\w+/.exec(part)[0]} --offset ${starts[index]} "$1" 8192`,
  );
  return `parts() { printf '${table}\\n' | sfdisk -q --label ${scheme} "$1"; ${formats.join("; ")}; }; parts`;
}
