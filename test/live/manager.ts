import { afterEach, beforeEach } from "vitest";
import { PrivateManager } from "../beds/private-manager.ts";

/** A fresh manager for each test of the file that imports this. */
export let bed: PrivateManager;

beforeEach(async () => {
  bed = await PrivateManager.start();
});

afterEach(async () => {
  // Loop devices belong to the machine, and would outlive the namespaces.
  await bed.run(`images | while read -r image; do loops_of "$image"; done | sed -n 's/ 0$//p' | xargs -r losetup -d`);
  await bed.stop();
});
