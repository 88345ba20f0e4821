import { expect, test } from "vitest";
import { libraryProgram } from "../beds/library.ts";
import { guest } from "./guest.ts";

test("askSecret is asked again after a wrong answer, no key stays in memory, and crypttab is reread", async () => {
  await guest.sh(`
    openssl rand -hex 16 | tr -d '\\n' >key
    truncate -s 32M vault.img
    luks vault.img

    # Every writable page of the process is searched, since a buffer's bytes lie outside the heap.
    cat >count-keys <<'END'
    set -e
    awk '$2 ~ /^rw/ { sub("-", " ", $1); print $1 }' /proc/$1/maps >ranges
    while read from to; do
      dd if=/proc/$1/mem bs=4096 skip=$((0x$from / 4096)) count=$(((0x$to - 0x$from) / 4096)) 2>/dev/null || true
    done <ranges >memory
    # The program's own name shows that the memory was read.
    grep -qaF program.mjs memory
    grep -caFf key memory || test $? = 1
    END
  `);
  const options = "{ askSecret: ({ attempt }) => (log(attempt), attempt === 1 ? 'wrong' : readKey()) }";
  const program = `
    import { openSync, readSync } from "node:fs";
    function readKey() {
      globalThis.key = Buffer.alloc(32);
      readSync(openSync("key"), key);
      return key;
    }

    const mount = await stc.mount({ what: "vault.img", where: "/mnt/x" });
    key.fill(0);
    await mount[Symbol.asyncDispose]();

    sh("echo 'renamed /work/vault.img /work/key' >/etc/crypttab");
    await stc.mount({ what: "vault.img", where: "/mnt/x" });
    log(sh("ls /dev/mapper/renamed").trim());
    await stc.unmount("vault.img");
    sh("rm /etc/crypttab");

    const withoutAskSecret = await connect();
    log(await codeOf(withoutAskSecret.mount({ what: "vault.img" })));
    await withoutAskSecret.close();

    log(Number(sh("bash count-keys " + process.pid)));
  `;

  const output = await guest.sh(libraryProgram("/usr/local", options, program));

  expect(output.split("\n")).toEqual(["1", "2", '"/dev/mapper/renamed"', '"no-key"', "0"]);
  await guest.sh("closed");
});

test("the library works over ssh and in a container", async () => {
  await guest.sh("systemctl start ssh");
  const program = `
    for (const place of [{ host: "localhost" }, { machine: ".host" }]) {
      const other = await connect(place);
      log((await other.mount({ what: "scratch", where: "/mnt/x", type: "tmpfs" })).state);
      log((await other.unmount("/mnt/x"))[0].changed);
      await other.close();
    }
  `;

  const output = await guest.sh(`SECONDS_ALLOWED=300\n${libraryProgram("/usr/local", "", program)}`);

  expect(output.split("\n")).toEqual(['"mounted"', "true", '"mounted"', "true"]);
  await guest.sh("closed");
});

test("the library has the options for other machines' disks", async () => {
  await guest.sh(`
    mkdir base vm
    image base/base.img
    qemu-img create -q -f qcow2 -F raw -b $PWD/base/base.img vm/top.qcow2
  `);
  const program = `
    await stc.mount({ what: "vm/top.qcow2", where: "/mnt/x", ephemeral: true, backingDirs: ["base"] });
    sh("touch /mnt/x/new");
    await stc.unmount("/mnt/x");

    await stc.mount({ what: "base/base.img", where: "/mnt/x" });
    log(await codeOf(stc.mount({ what: "base/base.img", where: "/mnt/y", readOnly: true })));
    await stc.unmount("/mnt/x");
  `;

  const output = await guest.sh(`SECONDS_ALLOWED=300\n${libraryProgram("/usr/local", "", program)}`);

  expect(output).toBe('"conflict"');
  await guest.sh("closed");
});
