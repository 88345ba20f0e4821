import { test } from "vitest";
import { compareCrypttab, compareFstab } from "../beds/generators.ts";
import { bed } from "./manager.ts";

test("a line of fstab gives the units that systemd-fstab-generator gives", async () => {
  await compareFstab(bed, Number(await bed.sh("systemctl --version | awk 'NR == 1 { print $2 }'")));
});

test("a line of crypttab gives the command that systemd-cryptsetup-generator gives", () => compareCrypttab(bed));
