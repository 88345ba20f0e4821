import { describe, expect, test } from "vitest";
import { bed } from "./manager.ts";

test.each(["m", "m/", "link", "a.img", "hard.img", "$device", "node", "LABEL=many-names", "UUID=$U"])(
  "finds a mount by %s",
  async (name) => {
    await bed.sh(`
      image a.img many-names
      ln a.img hard.img
      ln -s m link
      stc-mount --user a.img m
      device=$(findmnt -no SOURCE m)
      U=$(blkid -p -o value -s UUID a.img)
      cp -a $device node
      stc-umount --user ${name}
      not mounted $PWD/m
      clean
    `);
  },
);

test("finds a mount by its image's path through a bind mount", async () => {
  await bed.sh(`
    mkdir d e
    image d/a.img
    mount --bind d e
    stc-mount --user d/a.img m
    stc-umount --user e/a.img
    not mounted $PWD/m
    clean
  `);
});

test("finds a mount by an image that was deleted", async () => {
  await bed.sh(`
    image a.img
    stc-mount --user a.img m
    rm a.img
    stc-mount --user -u a.img
    not mounted $PWD/m
  `);
});

test("works on what mount(8) and losetup made, and releases the loop device", async () => {
  await bed.sh(`
    image a.img
    mkdir m n
    device=$(loop a.img)
    mount $device m
    mount $device n
    stc-umount --user a.img
  `);
  const output = await bed.sh(`
    not mounted $PWD/m
    not mounted $PWD/n
    loops_of a.img
  `);
  expect(output).toBe("");
});

test.each([
  ["both are there", "true", "true"],
  ["ours is deleted", "rm d/a.img", "true"],
  ["both are deleted", "rm d/a.img", "rm d/a.img"],
])("leaves the loop device of another namespace's file with the same path, when %s", async (_, here, there) => {
  await bed.sh(`
    mkdir d
    image d/a.img
    stc-mount --user d/a.img m
    ${here}
    hold unshare -m bash -c '
      umount m
      mount -t tmpfs x d
      truncate -s 1M d/a.img
      device=$(losetup -f --show d/a.img)
      ${there}
      echo $device >dev
      sleep 99'
    await test -s dev
    stc-umount --user d/a.img
    not mounted $PWD/m
    losetup -d $(cat dev)
  `);
});

test("releases the loop device of a deleted image that is not mounted", async () => {
  await bed.sh(`
    image gone.img
    device=$(loop gone.img)
    rm gone.img
    stc-umount --user gone.img
    not grep -s gone.img /sys/block/\${device#/dev/}/loop/backing_file
  `);
});

test("goes on after a failure, and exits 1", async () => {
  await bed.sh(`
    stc-mount --user -T a
    stc-mount --user -T b
  `);
  const { stdout, stderr, status } = await bed.run("stc-umount --user --json=short a nothing / b");
  expect(status).toBe(1);
  expect(stderr).toMatch(/nothing: there is no such[\s\S]*root file system/);
  expect(JSON.parse(stdout).map(({ changed }) => changed)).toEqual([true, false, false, true]);
  await bed.sh("clean");
});

test("says that a device is not mounted, with exit 0", async () => {
  const output = await bed.sh(`
    image a.img
    stc-umount --user $(loop a.img)
  `);
  expect(output).toMatch(/^\/dev\/loop\d+ is not mounted$/);
});

test("--dry-run names the units and stops nothing", async () => {
  const text = await bed.sh(`
    stc-mount --user -q -T m
    stc-umount --user --dry-run m
    mounted $PWD/m
  `);
  expect(text).toBe("# Would unmount /run/work/m: stop run-work-m.mount");
});

describe("a busy mount stays, and its holders are listed", () => {
  test.each([
    ["cd m; hold sleep 99", /\d+ +sleep +root +working directory/],
    ["exec 3>m/clip.mkv; hold setpriv --reuid=daemon sleep 99; exec 3>&-", /sleep +daemon +open file clip.mkv/],
    ["cp /bin/sleep m/nap; hold m/nap 99", /nap +root +running program/],
    ["cp /lib/*/libm.so.6 m; LD_PRELOAD=$PWD/m/libm.so.6 hold sleep 99", /mapped file libm.so.6/],
    [`hold node -e 'net.createServer().listen("/run/work/m/s")'; await test -S m/s`, /node +root +socket s/],
    ["truncate -s 1M m/in; losetup -f --show m/in >dev", /kernel +- +\/dev\/loop\d+ on in/],
  ])("%s", async (holder, line) => {
    await bed.sh(`
      image a.img
      stc-mount --user a.img m
      ${holder}
    `);
    const error = await bed.refused("stc-umount --user -q m");
    await bed.sh(`
      mounted $PWD/m
      if [ -e dev ]; then
        losetup -d $(cat dev)
      fi
    `);
    expect(error).toMatch(line);
    expect(error).toContain("--lazy");
  });
});

test("--lazy detaches and warns; the image is not called free until it is", async () => {
  const pid = await bed.sh(`
    image a.img
    stc-mount --user -q a.img m
    cd m
    hold sleep 99
    echo $HOLDER
  `);
  const { stderr, status } = await bed.run(`
    stc-umount --user --lazy m
    not mounted $PWD/m
  `);
  expect([status, stderr]).toEqual([0, expect.stringContaining("not yet safe to remove")]);
  expect(await bed.refused("stc-umount --user a.img")).toMatch(/still in use[\s\S]*sleep.*detached mount/);
  await bed.sh(`
    kill ${pid}
    expect_clean
    stc-umount --user a.img
  `);
});

test("a busy mount that is detached just after the refusal is not said to be still there", async () => {
  // The detach is timed to come as stc begins to look for the holders.
  const error = await bed.refused(`
    stc-mount --user -q -T m
    cd m
    hold sleep 99
    cd ..
    echo 'const fs = require("fs"), list = fs.readdirSync, { spawnSync } = require("child_process");
      fs.readdirSync = (path) => (path === "/proc" && spawnSync("umount", ["--lazy", "m"]), list(path));' >detach.cjs
    NODE_OPTIONS='-r ./detach.cjs' stc-umount --user m
  `);
  expect(error).toMatch(/something else has since detached[\s\S]*sleep.*detached mount/);
  expect(error).not.toContain("--lazy");
});

test("a device that is mounted in another namespace is not called free", async () => {
  await bed.sh(`
    image a.img
    loop a.img >dev
    stc-mount --user $(cat dev) m
    hold unshare -m sleep 99
    sleep 0.2
  `);
  expect(await bed.refused("stc-umount --user $(cat dev)")).toMatch(/still in use[\s\S]*own mount namespace/);
});

describe("mounts that depend on the target", () => {
  test("below it: named, and nothing is stopped without -R", async () => {
    await bed.sh(`
      stc-mount --user -T m
      stc-mount --user -T m/a
      mkdir m/a/b
      mount -t tmpfs x m/a/b
    `);
    expect(await bed.refused("stc-umount --user m")).toMatch(/work\/m\/a\n.*work\/m\/a\/b\n.*-R/);
    await bed.sh(`
      mounted $PWD/m/a/b
      stc-umount --user -R m
      not mounted $PWD/m
      clean
    `);
  });

  test("an image that lies on it; both may be named in any order", async () => {
    await bed.sh(`
      stc-mount --user -T m
      image m/a.img
      stc-mount --user m/a.img n
    `);
    expect(await bed.refused("stc-umount --user m")).toContain("/run/work/n");
    await bed.sh(`
      stc-umount --user m n
      clean
    `);
  });

  test("another file system on top of it", async () => {
    await bed.sh(`
      image a.img
      stc-mount --user a.img m
      mount -t tmpfs top m
    `);
    expect(await bed.refused("stc-umount --user a.img")).toContain("top at /run/work/m");
    await bed.sh(`
      stc-umount --user m
      not mounted $PWD/m
    `);
  });

  test("a busy child keeps its parent", async () => {
    await bed.sh(`
      stc-mount --user -T m
      stc-mount --user -T m/a
      cd m/a
      hold sleep 99
    `);
    expect(await bed.refused("stc-umount --user -R m")).toContain("cannot unmount /run/work/m/a: it is in use");
    expect(await bed.refused("stc-umount --user m m/a")).toMatch(/must go first[\s\S]*in use/);
    await bed.sh("mounted $PWD/m/a");
  });
});
