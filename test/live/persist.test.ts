import { expect, test } from "vitest";
import { bed } from "./manager.ts";

const P = "stc-mount --user --fstab=table --persist";
const F = "stc-umount --user --fstab=table --forget";

test("a linked table keeps its mode, owner, attributes and other bytes, gets a backup, and can forget", async () => {
  await bed.sh(`
    image a.img
    printf '# caf\\xe9\\r\\n\\tnone  /other\\ttmpfs ro\\r\\n' >real
    cp real before
    ln -s real table
    chown 1:2 real
    chmod 640 real
    setfattr -n trusted.label -v kept real
  `);
  const output = await bed.sh(`
    ${P} --dry-run -o noexec a.img 'a b'
    cmp real before
    clean
  `);
  expect(output).toContain("# + /run/work/a.img /run/work/a\\040b ext4");
  expect(
    await bed.sh(`
      ${P} -q -o noexec a.img 'a b'
      mounted "$PWD/a b"
      test -L table
      cmp before real.stc-backup
      head -n 2 real | cmp - before
      stat -c '%a %u %g' real
      getfattr --only-values -n trusted.label real
      echo
      tail -n +3 real
    `),
  ).toBe(
    "640 1 2\nkept\n/run/work/a.img /run/work/a\\040b ext4 noexec,loop,nofail,x-systemd.before=local-fs.target,x-stc.persist 0 0",
  );
  expect(await bed.json(`${P} --json=short -o noexec a.img 'a b'`)).toMatchObject({ changed: false, edits: [] });
  await bed.sh(`
    stc-umount --user a.img
    mount --fstab table "$PWD/a b"
    ${F} a.img
    not mounted "$PWD/a b"
    cmp real before
  `);
  expect(await bed.json(`${F} --json=short 'a b'`)).toMatchObject([{ changed: false }]);
});

test("a device is named by its UUID, unless a copy has that too", async () => {
  const [uuid, line] = (
    await bed.sh(`
      image a.img
      ${P} -q $(loop a.img) m
      blkid -o value -s UUID a.img
      cat table
    `)
  ).split("\n");
  expect(line).toBe(
    `UUID=${uuid} /run/work/m ext4 nofail,x-systemd.before=local-fs.target,x-systemd.device-timeout=1min,x-stc.persist 0 2`,
  );
  const output = await bed.sh(`
    ${F} -q m
    cp a.img b.img
    ${P} -q $(loop b.img) m
    cat table
  `);
  expect(output).toMatch(/^\/dev\/loop\d+ /);
});

test("another's line needs --replace and is never forgotten, and a parent's line goes before its child's", async () => {
  await bed.sh(`
    printf '%s\\n' "old $PWD/m tmpfs ro" "sub $PWD/top/sub tmpfs" >table
    cp table before
  `);
  expect(await bed.refused(`${P} -t tmpfs new m`)).toContain("table:1 has this mount point, and stc did not write");
  expect(await bed.refused(`${F} m`)).toContain("stc did not write table:1");
  const output = await bed.sh(`
    clean
    cmp table before
    ${P} -q --replace -t tmpfs new m
    ${P} -q -t tmpfs top top
    cut -d' ' -f1 table
  `);
  expect(output).toBe("new\ntop\nsub");
});

test.each([
  ["a mount that fails", "-t tmpfs -o size=bad t m", "failed"],
  ["a property", "-p Wants=a.service a.img m", "can express --property"],
  [
    "partitions, with the item that can",
    "two.img m",
    "[Filesystem m]\n  Auto=true\n  FilesystemDevice=/run/work/two.img",
  ],
  ["a device that is absent", "LABEL=absent m", "no such device"],
  ["a character that no line can hold", "a.img $'m\\x01'", "cannot hold"],
])("nothing is mounted or written for %s", async (_name, words, cause) => {
  await bed.sh(`
    image a.img
    disk two.img dos 83 83
  `);
  expect(await bed.refused(`${P} ${words}`)).toContain(cause);
  await bed.sh(`
    clean
    test ! -e table
  `);
});

test("a full disk leaves the table as it was, and the mount is undone", async () => {
  await bed.sh(`
    mkdir etc
    mount -t tmpfs -o size=8k etc etc
    echo '# mine' >etc/fstab
    not cp /dev/zero etc/filler
    ln -s etc/fstab table
  `);
  const error = await bed.refused(`${P} -T m`);
  expect(error).toContain("cannot write table: no space left");
  const output = await bed.sh(`
    clean
    not mounted $PWD/m
    cat table
    ls -A etc
  `);
  expect(output).toBe("# mine\nfiller\nfstab");
});

test.each(["writeFileSync", "fsyncSync", "linkSync", "renameSync"])(
  "SIGKILL after %s leaves a whole table, and no lock",
  async (step) => {
    const text = await bed.sh(`
      echo '# mine' >table
      echo 'const fs = require("fs"), real = fs.${step};
        fs.${step} = (...all) => { real(...all); process.kill(process.pid, "SIGKILL"); };' >kill.cjs
      NODE_OPTIONS='-r ./kill.cjs' ${P} -q -t tmpfs t m || test $? = 137
      cat table
    `);
    const whole = "# mine\nt /run/work/m tmpfs nofail,x-systemd.before=local-fs.target,x-stc.persist 0 0";
    expect(text).toBe(step === "renameSync" ? whole : "# mine");
    const output = await bed.sh(`
      ${P} -q -t tmpfs t m
      cat table
      test ! -e .table.stc-new
    `);
    expect(output).toBe(whole);
  },
);

test("commands that run at once lose no line", async () => {
  const output = await bed.sh(`
    for n in 1 2 3 4; do
      ${P} -q -t tmpfs t m$n &
    done
    wait
    wc -l <table
  `);
  expect(output).toBe("4");
});
