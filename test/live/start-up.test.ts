import { expect, test } from "vitest";
import { PROJECT } from "../beds/host.ts";
import { bed } from "./manager.ts";

test("a plain mount loads none of the code for layers, images and providers", async () => {
  const script = `image a.img; echo 'const fs = require("fs"), read = fs.readFileSync;
    fs.readFileSync = (file, ...rest) => (/dist.*js$/.test(file) && console.error(file), read(file, ...rest));' >trace.cjs
    NODE_OPTIONS='-r ./trace.cjs' stc-mount --user -q a.img m 2>loaded; cat $(cat loaded)`;
  const code = await bed.sh(script);
  expect(code).toContain("StartTransientUnit");
  expect(code).not.toMatch(/--assemble|cryptsetup-keys|"--raw"|lowerdir=|StorageProvider/);
});

test("Node takes the build's bytecode, which one more V8 flag in bin/ would make it pass over in silence", async () => {
  const verdicts = await bed.sh(`echo 'const { scripts } = require("${PROJECT}/dist/loader.cjs");
    process.on("exit", () => scripts.forEach((script, file) => console.error(file, script.cachedDataRejected)));' >trace.cjs
    export NODE_OPTIONS='-r ./trace.cjs'; { stc-mount --user -qT m; stc-umount --user -q m; stc --version; } 2>&1 >/dev/null`);
  expect(verdicts).toMatch(/^\S+\/mount.pack.js false\n\S+\/unmount.pack.js false\n\S+\/index.js false(\n\S+ false)*$/);
});
