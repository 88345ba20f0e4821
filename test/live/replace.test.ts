import { expect, test } from "vitest";
import { failsAfterTrial } from "../beds/replace.ts";
import { bed } from "./manager.ts";

const M = "stc-mount --user";
const R = `${M} --replace --json=short`;
const label = (path) => `blkid -p -o value -s LABEL $(findmnt -n -o SOURCE ${path})`;

test("a remount is used where it is enough, also on a busy mount, and a second run changes nothing", async () => {
  await bed.sh(`
    ${M} -t tmpfs -o size=1M,noexec t m
    touch m/kept
    cd m
    hold sleep 100
  `);
  expect(await bed.json(`${R} -t tmpfs -o size=2M,nosuid t m`)).toMatchObject({ state: "remounted", changed: true });
  const output = await bed.sh(`
    ls m
    options $PWD/m
  `);
  expect(output).toMatch(/^kept\nrw,nosuid,relatime,size=2048k/);
  expect(await bed.json(`${R} -t tmpfs -o size=2M,nosuid t m`)).toMatchObject({ changed: false });
  expect(await bed.refused(`${R} -t ramfs t m`)).toContain("the files in that tmpfs would be lost");
});

test("another source is mounted in place of the old, unless that is busy or a dry run", async () => {
  await bed.sh(`
    image a.img A
    image b.img B
    ${M} a.img m
  `);
  expect(await bed.sh(`${M} --replace --dry-run b.img m`)).toContain("Would unmount /run/work/a.img");
  const error = await bed.refused(`
    cd m
    ${R} ../b.img $PWD
  `);
  expect(error).toContain("in use");
  const output = await bed.sh(`
    ${label("m")}
    ${R} b.img m >/dev/null
    ${label("m")}
    loops_of a.img
  `);
  expect(output).toBe("A\nB");
  expect(await bed.json(`${R} -o commit=9 b.img m`)).toMatchObject({ state: "remounted" });
  expect(await bed.json(`${R} -o data=journal b.img m`)).toMatchObject({ state: "mounted", changed: true });
  expect(
    await bed.sh(`
      ${R} b.img m >/dev/null
      options $PWD/m
      stc-umount --user -q m
      clean
    `),
  ).not.toContain("journal");
});

test.each([
  ["stc", `${M} -o noexec -p TimeoutSec=7 --description=Old a.img m`],
  ["mount(8)", "mkdir m; mount -o noexec a.img m"],
])("a mount by %s is put back if the new one fails", async (_name, mount) => {
  await bed.sh(`
    image a.img A
    image b.img B
    ${mount}
  `);
  expect(await bed.refused(`${R} ${failsAfterTrial("$PWD/m")} b.img m`)).toMatch(
    /the old mount is back[\s\S]*cannot replace/,
  );
  const output = await bed.sh(`
    ${label("m")}
    options $PWD/m
    stc-umount --user -q m
    clean
  `);
  expect(output).toMatch(/^A\nrw,noexec/);
});

test("a mount that is put back keeps its check, and the removal of its generated mount point", async () => {
  await bed.sh(`
    image 'a %i.img' A
    image b.img B
  `);
  const { where } = await bed.json(`${M} --json=short 'a %i.img'`);
  const helpers = `
    cd $XDG_RUNTIME_DIR/systemd/transient
    ls stc-*
    cat stc-* | sort -u
  `;
  const before = await bed.sh(helpers);
  expect(before).toMatch(/^stc-fsck-.*\nstc-rmdir-/);
  expect(await bed.refused(`${R} ${failsAfterTrial(where)} b.img ${where}`)).toContain("the old mount is back");
  expect(await bed.sh(helpers)).toBe(before);
  await bed.sh(`
    stc-umount --user -q ${where}
    test ! -e ${where}
    clean
  `);
});

test("--all applies an edited table, and leaves the lines that hold", async () => {
  const table = (...lines) => `printf '%s\\n' ${lines.map((line) => `"${line}"`).join(" ")} >table`;
  await bed.sh(`
    image a.img A
    image b.img B
    ${table("t $PWD/same tmpfs size=1M", "t $PWD/flags tmpfs size=1M,noexec", "$PWD/a.img $PWD/source ext4")}
    ${M} --all --fstab=table
    ${table("t $PWD/same tmpfs size=1M", "t $PWD/flags tmpfs size=2M", "$PWD/b.img $PWD/source ext4")}
    touch flags/kept
  `);
  expect(await bed.refused(`${R} --all --no-block --fstab=table`)).toContain("must wait");
  const changes = async () => (await bed.json(`${R} --all --fstab=table`)).map(({ changed }) => changed);
  expect([await changes(), await changes()]).toEqual([
    [false, true, true],
    [false, false, false],
  ]);
  const output = await bed.sh(`
    ls flags
    options $PWD/flags
    ${label("source")}
  `);
  expect(output).toMatch(/^kept\nrw,relatime,size=2048k.*\nB$/);
});
