import { copyFileSync, cpSync, mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { chosenSuite, guestImage, userModeLinux } from "../beds/guest-image.ts";
import { serveGuests } from "../beds/guest-pool.ts";
import { ensurePrograms, installPackage } from "../beds/host.ts";
import { nodeFolder, SUPPORTED_NODES } from "../beds/nodes.ts";
import { RELEASES, releaseFolder } from "../beds/release.ts";
import { COUNTS_FOLDER } from "../coverage/folder.ts";
import { installWithCounters, shareCounts } from "../coverage/guests.ts";

/** Packs the product, and has it installed in each guest that the tests ask for. */
export async function setup(project) {
  await ensurePrograms({ "mkfs.vfat": "dosfstools", sfdisk: "fdisk" });
  const image = await guestImage(chosenSuite());
  if (process.env.GUEST !== "qemu") await userModeLinux();

  const folder = mkdtempSync(`${tmpdir()}/stc-guest-`);
  const share = `${folder}/share`;
  mkdirSync(share);
  copyFileSync(`${await nodeFolder(SUPPORTED_NODES.at(-1))}/node`, `${share}/newest-node`);
  for (const version of RELEASES) {
    const built = await releaseFolder(version);
    for (const part of ["bin", "dist"])
      cpSync(`${built}/${part}`, `${share}/releases/${version}/${part}`, { recursive: true });
  }
  await (COUNTS_FOLDER ? installWithCounters(share) : installPackage(share));

  const countCollectors: (() => void)[] = [];
  const stopGuests = await serveGuests(folder, async (guest) => {
    await guest.start(image, share);
    await guest.sh("cp -a /share/bin /share/lib /usr/local");
    if (COUNTS_FOLDER) countCollectors.push(await shareCounts(guest, COUNTS_FOLDER));
  });
  project.provide("guests", folder);
  return async () => {
    await stopGuests();
    for (const collect of countCollectors) collect();
    rmSync(folder, { recursive: true });
  };
}
