import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { afterAll, beforeAll, expect, test } from "vitest";
import { installAsBuilt } from "../beds/host.ts";
import { libraryProgram } from "../beds/library.ts";
import { bed } from "./manager.ts";

const prefix = mkdtempSync(`${tmpdir()}/stc-monitor-`);
beforeAll(() => installAsBuilt(prefix));
afterAll(() => rmSync(prefix, { recursive: true }));

test("what changes between the call and the manager's first answer is reported, and nothing from before", async () => {
  await bed.sh(`
    for place in stays goes swapped; do stc-mount --user -t tmpfs old $place; done
    mkdir comes last
  `);
  // sh() blocks the program, so the monitor has not asked the manager anything when it returns.
  const program = `
    const events = stc.monitor();
    sh("umount goes swapped && mount -t tmpfs new swapped && mount -t tmpfs new comes");
    sh("systemctl --user daemon-reload");
    for await (const { event, what, where } of events) {
      if (where.endsWith("/last")) break;
      console.log(where.split("/").at(-1), event, what);
      if (where.endsWith("/comes")) sh("mount -t tmpfs new last");
    }`;

  const lines = (await bed.sh(libraryProgram(prefix, '{ scope: "user" }', program))).split("\n");

  expect(lines.slice(0, 2).sort()).toEqual(["goes unmounted old", "swapped unmounted old"]);
  expect(lines.slice(2)).toEqual([expect.stringMatching(/^swapped mounted /), "comes mounted new"]);
});
