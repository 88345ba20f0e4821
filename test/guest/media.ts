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
