import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { expect, onTestFinished, test } from "vitest";
import { UmlGuest } from "./uml.ts";

function guestThatPrinted(text) {
  const folder = mkdtempSync(`${tmpdir()}/stc-guest-`);
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(`${folder}/console.log`, text);
  return new UmlGuest(folder);
}

test("a kernel that hangs fails early, with its last lines", async () => {
  const guest = guestThatPrinted("Checking that seccomp filters can be installed...");

  await expect(guest.reachable(100)).rejects.toThrow(/did not boot within[\s\S]*seccomp filters/);
});

test("a kernel that ends fails at once, with its last lines", async () => {
  const guest = guestThatPrinted("Kernel panic - not syncing");
  writeFileSync(`${guest.folder}/ended`, "");

  await expect(guest.reachable()).rejects.toThrow(/ended before the guest had booted[\s\S]*Kernel panic/);
});
