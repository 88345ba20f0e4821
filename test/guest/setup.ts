import { copyFileSync, cpSync, mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { Guest } from "../beds/guest.ts";
import { chosenSuite, guestImage } from "../beds/guest-image.ts";
import { ensurePrograms, installPackage } from "../beds/host.ts";
import { nodeFolder, SUPPORTED_NODES } from "../beds/nodes.ts";
import { releaseFolder } from "../beds/release.ts";

/** Boots a guest for each worker, and installs the packed product in it. */
export async function setup(project) {
  await ensurePrograms({ "mkfs.vfat": "dosfstools", sfdisk: "fdisk" });
  const image = await guestImage(chosenSuite());
  const folder = mkdtempSync(`${tmpdir()}/stc-guest-`);
  const guests = Array.from({ length: project.vitest.config.maxWorkers }, (_, n) => new Guest(`${folder}/${n + 1}`));
  for (const path of [`${folder}/share`, ...guests.map((guest) => guest.folder)]) mkdirSync(path);
  copyFileSync(`${await nodeFolder(SUPPORTED_NODES.at(-1))}/node`, `${folder}/share/newest-node`);
  for (const part of ["bin", "dist"])
    cpSync(`${await releaseFolder()}/${part}`, `${folder}/share/release/${part}`, { recursive: true });
  const machines = guests.map((guest) => guest.launch(image, `${folder}/share`));
  const teardown = async () => {
    for (const machine of machines) machine.kill();
    await Promise.all(machines);
    rmSync(folder, { recursive: true });
  };
  try {
    await Promise.all([installPackage(`${folder}/share`), ...guests.map((guest) => guest.booted())]);
    await Promise.all(guests.map((guest) => guest.sh("cp -a /share/bin /share/lib /usr/local")));
  } catch (error) {
    for (const machine of machines) machine.kill();
    throw error;
  }
  project.provide("guests", folder);
  return teardown;
}
