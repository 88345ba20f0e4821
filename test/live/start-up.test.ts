import { expect, test } from "vitest";
import { bed } from "./manager.ts";

test("a plain mount loads none of the code for layers, images and providers", async () => {
  const script = `image a.img; echo 'const fs = require("fs"), read = fs.readFileSync;
    fs.readFileSync = (file, ...rest) => (/dist.*js$/.test(file) && console.error(file), read(file, ...rest));' >trace.cjs
    NODE_OPTIONS='-r ./trace.cjs' stc-mount --user -q a.img m 2>loaded; cat $(cat loaded)`;
  const code = await bed.sh(script);
  expect(code).toContain("StartTransientUnit");
  expect(code).not.toMatch(/--assemble|cryptsetup-keys|"--raw"|lowerdir=|StorageProvider/);
});

test("a bug's trace names the source file under STC_DEBUG=1, and only then", async () => {
  const script = `echo 'const fs = require("fs"), read = fs.readFileSync;
    fs.readFileSync = (file, ...rest) => (/mountinfo$/.test(file) ? [] : read(file, ...rest));' >bug.cjs
    export NODE_OPTIONS='-r ./bug.cjs'`;
  expect(await bed.refused(`${script}; stc-mount --user -T m`)).toMatch(/^[^\n]*\nThis is a bug in stc[^\n]*$/);
  expect(await bed.refused(`${script}; STC_DEBUG=1 stc-mount --user -T m`)).toMatch(/src\/probe\/mountinfo\.ts:\d+/);
});

test("both commands can load the table library, which only wide characters need", async () => {
  const output = await bed.sh(`image a.img 写真; loop a.img >/dev/null; stc-mount --list
    printf '[Filesystem F]\\nComment=音楽\\nFilesystemLabel=L\\nFilesystemMountPath=/mnt/x\\n' >conf; stc list --config=conf`);
  expect(output).toMatch(/写真[\s\S]*音楽/);
});
