import { expect, test } from "vitest";
import { libraryProgram } from "../beds/library.ts";
import { guest, LONG } from "./guest.ts";

test("askSecret is asked again after a wrong answer, no key stays in memory, and a changed crypttab counts", async () => {
  const output = await guest.sh(`head -c 24 /dev/urandom | base64 | tr -d '\\n' >key; truncate -s 32M a.img; luks a.img
    ${libraryProgram(
      "/usr/local",
      "{ askSecret: ({ attempt }) => (log(attempt), attempt === 1 ? 'wrong' : readKey()) }",
      `import { openSync, readSync } from "node:fs";
       function readKey() { readSync(openSync("key"), (globalThis.key = Buffer.alloc(32))); return key; }
       const mount = await stc.mount({ what: "a.img", where: "/mnt/x" });
       key.fill(0);
       await mount[Symbol.asyncDispose]();
       sh("echo 'renamed /work/a.img /work/key' >/etc/crypttab");
       await stc.mount({ what: "a.img", where: "/mnt/x" });
       log(sh("ls /dev/mapper/renamed").trim());
       await stc.unmount("a.img");
       sh("rm /etc/crypttab");
       const silent = await connect();
       log(await codeOf(silent.mount({ what: "a.img" })));
       await silent.close();
       // Every writable page of this process is searched, since a buffer's bytes lie outside the heap.
       log(Number(sh(\`awk '$2 ~ /^rw/ { sub("-", " ", $1); print $1 }' /proc/\${process.pid}/maps | while read from to; do
         dd if=/proc/\${process.pid}/mem bs=4096 skip=$((0x$from / 4096)) count=$(((0x$to - 0x$from) / 4096)) 2>/dev/null; done >memory
         grep -caF program.mjs memory >/dev/null && { grep -caFf key memory || true; }\`)));`,
    )}; closed`);
  expect(output.split("\n")).toEqual(["1", "2", '"/dev/mapper/renamed"', '"no-key"', "0"]);
});

test("the library works over ssh and in a container, and has the options for other machines' disks", LONG, async () => {
  const output = await guest.sh(`systemctl start ssh; mkdir base vm; image base/a.img; SECONDS_ALLOWED=300
    qemu-img create -q -f qcow2 -F raw -b $PWD/base/a.img vm/top.qcow2
    ${libraryProgram(
      "/usr/local",
      "",
      `for (const place of [{ host: "localhost" }, { machine: ".host" }]) {
         const other = await connect(place);
         log((await other.mount({ what: "t", where: "/mnt/x", type: "tmpfs" })).state);
         log((await other.unmount("/mnt/x"))[0].changed);
         await other.close();
       }
       await stc.mount({ what: "vm/top.qcow2", where: "/mnt/x", ephemeral: true, backingDirs: ["base"] });
       sh("touch /mnt/x/f");
       await stc.unmount("/mnt/x");
       await stc.mount({ what: "base/a.img", where: "/mnt/x" });
       log(await codeOf(stc.mount({ what: "base/a.img", where: "/mnt/y", readOnly: true })));
       await stc.unmount("/mnt/x");`,
    )}; closed`);
  expect(output.split("\n")).toEqual(['"mounted"', "true", '"mounted"', "true", '"conflict"']);
});
