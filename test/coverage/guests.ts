import { chmodSync, cpSync, mkdirSync } from "node:fs";
import { execa } from "execa";
import type { Guest } from "../beds/guest.ts";
import { installAsBuilt, PROJECT } from "../beds/host.ts";

/** As installPackage, whose new build would have no counters. */
export async function installWithCounters(prefix: string): Promise<void> {
  await installAsBuilt(prefix);
  await execa({ cwd: PROJECT, preferLocal: true })`tsx scripts/deb.ts ${prefix}`;
}

/** Has the guest's processes write their counts to this machine. Gives a function that copies those to `folder`. */
export async function shareCounts(guest: Guest, folder: string): Promise<() => void> {
  const shared = `${guest.hostFolder}/counts`;
  mkdirSync(shared);
  chmodSync(shared, 0o777);
  await guest.sh(`ln -s /host/counts ${folder}`);
  return () => cpSync(shared, folder, { recursive: true });
}
