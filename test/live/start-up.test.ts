import { expect, test } from "vitest";
import { bed } from "./manager.ts";

/** The files of dist/ that a command reads. */
async function loadedBy(command) {
  const script = `
    echo 'const fs = require("fs"), read = fs.readFileSync;
    fs.readFileSync = (file, ...rest) =>
      (/dist.*js$/.test(file) && console.error(file), read(file, ...rest));' >trace.cjs
    NODE_OPTIONS='-r ./trace.cjs' ${command} 2>loaded
    cat loaded
  `;
  return { files: (await bed.sh(script)).split("\n"), code: await bed.sh("cat $(cat loaded)") };
}

test("a plain mount loads none of the code for layers, images and providers", async () => {
  await bed.sh("image a.img");
  const { code } = await loadedBy("stc-mount --user -q a.img m");
  expect(code).toContain("StartTransientUnit");
  expect(code).not.toMatch(/--assemble|cryptsetup-keys|"--raw"|lowerdir=|StorageProvider/);
});

test("each command loads its entry, one chunk and the bus, and not the other one's code", async () => {
  const [mounting, unmounting] = ["systemd keeps old units", "nothing to unmount"];
  for (const [command, own, other] of [
    ["stc-mount --user -q -T m", mounting, unmounting],
    ["stc-umount --user -q m", unmounting, mounting],
  ]) {
    const { files, code } = await loadedBy(command);
    expect(files).toHaveLength(3);
    expect([code.includes(own), code.includes(other)]).toEqual([true, false]);
  }
});

test("each command can do the other one's actions", async () => {
  const output = await bed.sh(`
    image a.img listed
    loop a.img >/dev/null
    stc-umount --list
    stc-mount --user -q -T m
    stc-mount --user --umount m
    clean
  `);
  expect(output).toMatch(/listed[\s\S]*Unmounted/);
});

test("a bug's trace names the source file under STC_DEBUG=1, and only then", async () => {
  const script = `
    echo 'const fs = require("fs"), read = fs.readFileSync;
    fs.readFileSync = (file, ...rest) => (/mountinfo$/.test(file) ? [] : read(file, ...rest));' >bug.cjs
    export NODE_OPTIONS='-r ./bug.cjs'
  `;
  const error = await bed.refused(`
    ${script}
    stc-mount --user -T m
  `);
  expect(error).toMatch(/^[^\n]*\nThis is a bug in stc[^\n]*$/);
  expect(
    await bed.refused(`
      ${script}
      STC_DEBUG=1 stc-mount --user -T m
    `),
  ).toMatch(/src\/probe\/mountinfo\.ts:\d+/);
});

test("both commands can load the table library, which only wide characters need", async () => {
  const output = await bed.sh(`
    image a.img 写真
    loop a.img >/dev/null
    stc-mount --list
    printf '[Filesystem F]\\nComment=音楽\\nFilesystemLabel=L\\nFilesystemMountPath=/mnt/x\\n' >conf
    stc list --config=conf
  `);
  expect(output).toMatch(/写真[\s\S]*音楽/);
});
