import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { installAsBuilt } from "../beds/host.ts";
import { nodeFolder, SUPPORTED_NODES, TOO_OLD_NODE } from "../beds/nodes.ts";
import { bed } from "./manager.ts";

const prefix = mkdtempSync(`${tmpdir()}/stc-nodes-`);

beforeAll(() => installAsBuilt(prefix));

afterAll(() => rmSync(prefix, { recursive: true }));

/** udev has MemoryDenyWriteExecute=yes, and gives a program no PATH. */
const AS_UDEV = `systemd-run --user --quiet --same-dir -p Type=oneshot -p DefaultDependencies=no \\
  -p StandardOutput=truncate:$PWD/out -p StandardError=truncate:$PWD/err -p MemoryDenyWriteExecute=yes`;

describe.each(SUPPORTED_NODES)("on Node %s", (version) => {
  const script = (run) => `
    image a.img L
    disk b.img gpt linux-generic linux-generic
    fill b.img 1 A
    fill b.img 2 B
    printf '[Filesystem f]\\nFilesystemDevice=%s\\nFilesystemMountPath=%s\\n' $PWD/a.img $PWD/m >conf
    echo "t $PWD/t tmpfs" >table
    ${run} stc-mount --user a.img
    ${run} stc-mount --list
    ${run} stc status --user a.img
    ${run} stc-umount --user a.img
    ${run} stc start --user --config=conf f
    ${run} stc list --user --config=conf
    ${run} stc stop --user --config=conf f
    ${run} stc-mount --user b.img
    ${run} stc-mount --user -a --fstab=table
    ${run} stc-umount --user b.img t
    ${run} stc verify --config=conf
    ${run} stcd --config=conf
    expect_clean
  `;
  const passed = {
    status: 0,
    stderr: "",
    stdout: expect.stringMatching(/State: mounted[\s\S]*Stopped f[\s\S]*Errors: 0/),
  };

  test("the installed commands work from a shell", async () => {
    const path = `
      PATH=${prefix}/bin:${await nodeFolder(version)}:/usr/bin:/usr/sbin
      node -v | grep -x v${version}
    `;
    expect(
      await bed.run(`
        ${path}
        ${script("")}
      `),
    ).toMatchObject(passed);
  });

  test("the library works, by import and by require", async () => {
    const use = `.then(({ connect }) => connect({ scope: "user" })).then(async (stc) => {
      await (await stc.mount({ what: "a.img" }))[Symbol.asyncDispose]();
      await stc[Symbol.asyncDispose]();
    })`;
    await bed.sh(`
      image a.img
      ln -s ${prefix}/lib/node_modules .
      PATH=${await nodeFolder(version)}:$PATH
      node -e 'import("stc")${use}'
      node -e 'Promise.resolve(require("stc"))${use}'
      expect_clean
    `);
  });

  test("the commands work with udev's environment", async () => {
    const setUp = `
      mount -t tmpfs tmpfs /usr/local/bin
      cp -s ${await nodeFolder(version)}/node /usr/local/bin
      udev() {
        ${AS_UDEV} /usr/bin/env -i DEVPATH=/devices/x XDG_RUNTIME_DIR=$XDG_RUNTIME_DIR ${prefix}/bin/"$@" || failed=1
        cat out
        cat err >&2
        test -z "$failed"
      }
      env -i sh -c 'node -v' | grep -x v${version}
    `;
    expect(
      await bed.run(`
        ${setUp}
        ${script("udev")}
      `),
    ).toMatchObject(passed);
  });
});

test.each(["stc-mount", "stc-umount", "stc", "stcd"])("%s names the Node that it needs", async (command) => {
  expect(await bed.refused(`PATH=${await nodeFolder(TOO_OLD_NODE)} ${prefix}/bin/${command} --version`)).toMatch(
    /^stc needs Node 18.19 or later, and \S+ is v16/,
  );
});
