import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { installAsBuilt } from "../beds/host.ts";
import { libraryProgram } from "../beds/library.ts";
import { bed } from "./manager.ts";

const prefix = mkdtempSync(`${tmpdir()}/stc-library-`);
beforeAll(() => installAsBuilt(prefix));
afterAll(() => rmSync(prefix, { recursive: true }));

/** Runs a program, and gives the values that it has logged. */
async function run(code) {
  const output = await bed.sh(libraryProgram(prefix, '{ scope: "user", onWarning: (text) => log(text) }', code));
  return output ? output.split("\n").map((line) => JSON.parse(line)) : [];
}

describe("disposing of a mount", () => {
  test("leaves a later mount of the same source at the same place", async () => {
    await run(`
      const first = await stc.mount({ tmpfs: true, where: "data" });
      sh("stc-umount --user data; stc-mount --user --tmpfs data");
      await first[Symbol.asyncDispose]();
    `);

    await bed.sh("mounted $PWD/data");
  });

  test.each(["data", "data/inner"])("is refused while a later mount is at %s, and works afterwards", async (place) => {
    const codes = await run(`
      const first = await stc.mount({ tmpfs: true, where: "data" });
      sh("mount --mkdir -t tmpfs later ${place}");
      log(await codeOf(first[Symbol.asyncDispose]()));
      sh("umount ${place}");
      log(await codeOf(first[Symbol.asyncDispose]()));
    `);

    expect(codes).toEqual([place === "data" ? "conflict" : "busy", "none"]);
    await bed.sh("test ! -e data; clean");
  });

  test("removes the line that the call wrote, and leaves a later line and the earlier mount", async () => {
    await bed.sh("stc-mount --user --tmpfs data");

    await run(`
      const kept = await stc.mount({ tmpfs: true, where: "data", persist: true, fstab: "table" });
      sh("echo '# later' >>table");
      await kept[Symbol.asyncDispose]();
    `);

    expect(await bed.sh("mounted $PWD/data; cat table")).toBe("# later");
  });

  test.each([
    ["a remount", '{ what: "old.img", options: "ro" }'],
    ["another source", '{ what: "new.img" }'],
  ])("takes back a replacement by %s", async (_name, request) => {
    await bed.sh(`
      image old.img OLD
      image new.img NEW
      stc-mount --user old.img data
    `);

    await run(`
      const replaced = await stc.mount({ ...${request}, where: "data", replace: true });
      assert(replaced.changed);
      await replaced[Symbol.asyncDispose]();
    `);

    expect(await bed.sh("mounts $PWD/data")).toBe(". OLD rw");
  });

  test("with `all` unmounts the lines that the call mounted", async () => {
    await bed.sh(`
      printf '%s\\n' "one $PWD/one tmpfs" "two $PWD/two tmpfs" >table
      stc-mount --user --fstab=table $PWD/one
    `);

    const changed = await run(`
      const lines = await stc.mount({ all: true, fstab: "table" });
      log(lines.map(({ changed }) => changed));
      await lines[Symbol.asyncDispose]();
    `);

    expect(changed).toEqual([[false, true]]);
    await bed.sh("mounted $PWD/one; not mounted $PWD/two");
  });
});

test("options are the flags in camel case, and take numbers", async () => {
  const [options, collectMode, twice] = await run(`
    const flags = { tmpfs: true, where: "data", owner: 1, collect: true, property: "TimeoutSec=7", backingDir: "." };
    log((await stc.mount({ ...flags, timeoutIdleSec: 5, onWarning() {} })).options);
    log(sh("systemctl --user show --value -p CollectMode run-work-data.mount"));
    log(await codeOf(stc.mount({ ...flags, properties: [] })));
  `);

  expect(options).toContain("uid=1");
  expect([collectMode, twice]).toEqual(["inactive-or-failed\n", "invalid-argument"]);
});

test("calls that run together each get their own warnings", async () => {
  await bed.sh("mkdir one two; touch one/file two/file");

  const [warnings] = await run(`
    const warnings = { one: [], two: [] };
    const mount = (where) => stc.mount({ tmpfs: true, where }, { onWarning: (text) => warnings[where].push(text) });
    await Promise.all([mount("one"), mount("two")]);
    log(warnings);
  `);

  expect(warnings).toEqual({ one: [expect.stringContaining("/one has")], two: [expect.stringContaining("/two has")] });
});

test("a failed batch has the result of each target", async () => {
  await bed.sh("stc-mount --user --tmpfs data");

  const [results] = await run(`await stc.unmount(["absent", "data"]).catch((error) => log(error.results));`);

  expect(results).toMatchObject([
    { state: "failed", code: "not-found" },
    { state: "unmounted", changed: true },
  ]);
});
