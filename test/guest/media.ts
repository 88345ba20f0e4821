import { afterAll, beforeEach } from "vitest";
import { guest, INSTALL_DEB, REMOVE_DEB } from "./guest.ts";

export const RULE_ON = "cp -s /usr/share/stc/99-stc-automount.rules /etc/udev/rules.d/; udevadm control --reload";

/**
 * Runs the tests of a file against the Debian package. Debian's own Node takes almost three times as long to start as
 * the guest's, so the guest's takes its place unless `onDebiansNode` is set.
 */
export function useDebianPackage({ onDebiansNode = false } = {}) {
  const installedIn = new Map();
  beforeEach(async () => {
    if (installedIn.has(guest.folder)) return;
    await guest.sh(INSTALL_DEB);
    installedIn.set(guest.folder, guest);
    if (!onDebiansNode) await guest.sh("mv /usr/bin/node /usr/bin/node.debian\nln /root/aside/node /usr/bin/node");
  });
  afterAll(async () => {
    for (const used of installedIn.values()) {
      if (!onDebiansNode) await used.sh("mv /usr/bin/node.debian /usr/bin/node");
      await used.sh(REMOVE_DEB);
    }
  });
}
