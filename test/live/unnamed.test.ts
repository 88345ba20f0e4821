import { describe, expect, test } from "vitest";
import { bed } from "./manager.ts";

// Nothing changes that was not named, and what must change along is reported.

const [M, U] = ["stc-mount --user", "stc-umount --user"];

describe("with shared propagation, as on a machine that systemd has booted", () => {
  const RBIND = `
    mount --make-rshared /run
    ${M} -qT from
    ${M} -qT from/sub
    ${M} -qT from/sub/deep
    echo kept >from/sub/deep/f
    ${M} -q -o rbind from view
  `;

  test.each(["-R", "-R --lazy"])("%s on a recursive bind leaves the original's submounts", async (flags) => {
    const output = await bed.sh(`
      ${RBIND}
      ${U} -q ${flags} view
      not grep work/view /proc/self/mountinfo
      cat from/sub/deep/f
    `);
    expect(output).toBe("kept");
  });

  test("a copy alone is refused", async () => {
    await bed.sh(`${RBIND}`);
    expect(await bed.refused(`${U} view/sub/deep`)).toContain("a copy of the mount at /run/work/from/sub/deep");
    await bed.sh("test -e from/sub/deep/f");
  });

  test("a copy that goes with its original is named", async () => {
    const output = await bed.sh(`
      ${RBIND}
      ${U} from/sub/deep
    `);
    expect(output).toMatch(/^Unmounted \S+from\/sub\/deep .*\nUnmounted \S+view\/sub\/deep /);
  });

  test("the original and its bind go together", async () => {
    await bed.sh(`
      ${RBIND}
      ${U} -R from
      not grep -E 'work/(from|view)' /proc/self/mountinfo
      clean
    `);
  });
});

describe("a remount", () => {
  test.each([
    ["a bind of a directory", `${M} -o bind disk/lost+found view`],
    ["a bind that mount(8) made of the whole", "mkdir view; mount --bind disk view"],
    ["a second mount", `${M} a.img view`],
  ])("of %s changes only that", async (_name, second) => {
    await bed.sh(`
      image a.img
      ${M} a.img disk
      ${second}
      ${M} -o remount,ro view
      not touch view/f
      touch disk/f
      ${M} --json=short -o remount,ro view | grep '"changed":false'
      ${M} -o remount,rw view
      touch view/f
    `);
  });

  test("refuses to change the source through a bind, and names the binds that change with the source", async () => {
    await bed.sh(`
      ${M} -T -o size=1M disk
      ${M} -o bind disk view
    `);
    expect(await bed.refused(`${M} -o remount,size=2M view`)).toContain("would change its source too");
    const output = await bed.sh(`
      options $PWD/disk
      ${M} -q -o remount,ro disk 2>&1
    `);
    expect(output).toMatch(/size=1024k[\s\S]*changed with it\n.*work\/view/);
    expect(await bed.refused(`${M} -o remount,rw view`)).toContain("would change its source too");
  });
});

test("each mount of a stack on one path is named", async () => {
  const output = await bed.sh(`
    ${M} -qT low m
    mount -t tmpfs high m
    ${U} m
  `);
  expect(output).toBe("Unmounted /run/work/m (high)\nUnmounted /run/work/m (low)");
});

test("a service that systemd stops with the mount is named", async () => {
  const script = `
    ${M} -qT m
    systemd-run --user -q --unit=db -p DefaultDependencies=no -p RequiresMountsFor=$PWD/m sleep 99
    ${U} -q m 2>&1
  `;
  expect(await bed.sh(script)).toMatch(/has stopped these units.*\n +db.service/);
});
