import { expect, test } from "vitest";
import { bed } from "./manager.ts";

const table = (...lines) => `cat >table <<END\n${lines.join("\n")}\nEND\n`;
const ALL = "stc-mount --user --all --fstab=table";

test("parents and sources go first; noauto and swap are passed over; a second run changes nothing", async () => {
  await bed.sh(`
    image a.img
    ${table(
      "$PWD/m/a\\\\040b $PWD/bound none bind",
      "$PWD/a.img $PWD/m/a\\\\040b ext4 noexec 0 2",
      "tmpfs $PWD/m tmpfs size=1M,_netdev",
      "tmpfs $PWD/later tmpfs noauto",
      "/dev/gone none swap sw",
      "LABEL=gone $PWD/optional ext4 nofail",
    )}
  `);
  const run = async () =>
    (await bed.json(`${ALL} --json=short`)).map(
      ({ where, state, changed }) => `${where.slice(10)} ${state} ${changed}`,
    );
  expect(await run()).toEqual(["m mounted true", "optional skipped false", "m/a b mounted true", "bound mounted true"]);
  await bed.sh(`
    test -d bound/lost+found
    test ! -e later
  `);
  expect((await run()).filter((line) => line.endsWith("true"))).toEqual([]);
  await bed.sh(`
    stc-mount --user --fstab=table later
    mounted $PWD/later
    stc-umount --user -R m later
    clean
  `);
});

test("a bad line fails alone, with what lies below it; a bad timeout and swap are only mentioned", async () => {
  const { status, stderr } = await bed.run(
    table(
      "nonsense",
      'tmpfs $PWD/a tmpfs context="x',
      "tmpfs $PWD/a/in tmpfs",
      "tmpfs $PWD/b tmpfs x-systemd.mount-timeout=soon 0 0 junk",
      "ramfs $PWD/b ramfs",
      "//host/share $PWD/c cifs username=me%secret",
      "/dev/gone none swap sw",
      "none /dev/shm tmpfs",
      "/dev/y $PWD/d vfat noauto",
      "/dev/z $PWD/d vfat noauto",
    ) + ALL,
  );
  const said = (line) =>
    stderr
      .split("\n")
      .filter((text) => text.includes(`table:${line}: `))
      .join();
  expect([1, 2, 3, 4, 5, 6, 7, 8, 9, 10].map(said)).toEqual(
    [
      /needs a source/,
      /unclosed quote/,
      /needs \/run\/work\/a,/,
      /two numbers.*not a time span/,
      /mount point of line 4/,
      /readable by every user/,
      /passed over.*swap/,
      /passed over/,
      /^$/,
      /^$/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
  expect([status, stderr.includes("%secret")]).toEqual([1, false]);
  expect(await bed.sh("findmnt -rno TARGET,FSTYPE | grep work/")).toBe("/run/work/b tmpfs");
});

const order = async () => (await bed.sh("findmnt -rno TARGET | sed -n 's,^/run/work/,,p'")).split("\n");

test("every kind of dependency orders, and only a requirement passes a failure on", async () => {
  const { status } = await bed.run(
    table(
      "t $PWD/after tmpfs x-systemd.after=$PWD/unit,x-systemd.after=$PWD/gone",
      "t $PWD/unit tmpfs x-systemd.requires=run-work-path.mount",
      "t $PWD/path tmpfs x-systemd.requires-mounts-for=$PWD/pulled/x",
      "t $PWD/pulled tmpfs noauto",
      "t $PWD/first tmpfs x-systemd.before=$PWD/pulled",
      "LABEL=unplugged $PWD/gone ext4 nofail",
      "t $PWD/held tmpfs x-systemd.requires=$PWD/gone,nofail",
    ) + ALL,
  );
  expect([status, await order()]).toEqual([0, ["first", "pulled", "path", "unit", "after"]]);
});

test("a symlink is followed for the order, also one that lies on another entry", async () => {
  await bed.sh(`
    mkdir real d
    ln -s real link
    ln -s ../slow/in d/jump
    image a.img a -d d
    image b.img
    image c.img
    ${table(
      "t $PWD/link/c tmpfs",
      "$PWD/b.img $PWD/real ext4 defaults 0 2",
      "t $PWD/a/jump tmpfs",
      "$PWD/a.img $PWD/a ext4",
      "$PWD/c.img $PWD/slow ext4 x-systemd.after=$PWD/real/c 0 2",
    )}
    ${ALL}
  `);
  expect(await bed.sh("stat -f -c %T real/c slow/in")).toBe("tmpfs\ntmpfs");
});

test("entries that require each other fail alone", async () => {
  const lines = table(
    "t $PWD/a tmpfs x-systemd.requires=$PWD/b",
    "t $PWD/b tmpfs x-systemd.requires=$PWD/a",
    "t $PWD/c tmpfs",
  );
  expect(await bed.refused(lines + ALL)).toContain("wait for each other");
  expect(await order()).toEqual(["c"]);
});

test("verify finds what findmnt --verify finds, at the line concerned", async () => {
  const lines = table(
    "$(cat dev) $PWD/d etx4",
    "nonsense",
    "$(cat dev) $PWD/a.img xfs",
    "LABEL=gone $PWD/d/new ext4",
    "$PWD/d $PWD/link ext4",
    "/dev/null none swap pri=x",
    "a=b $PWD/d ext4",
  );
  const problems = await bed.json(`
    image a.img
    loop a.img >dev
    mkdir d
    ln -s d link
    ${lines}stc verify --json=short --fstab=table || true
  `);
  const theirs = await bed.sh(`not findmnt --verify --tab-file table 2>/dev/null | sed -n 's/^ *\\[[EW]\\] //p'`);
  expect(theirs.split("\n").length).toBeGreaterThan(8);
  expect(problems.map(({ message }) => message)).toEqual(expect.arrayContaining(theirs.split("\n")));
  const lineOf = (words) => problems.find(({ message }) => message.includes(words)).line;
  expect(["etx4", "target is not a directory", "LABEL=gone", "priority"].map(lineOf)).toEqual([1, 3, 4, 6]);
});

test("300 images with 256 file descriptors", async () => {
  const rows = await bed.json(`
    truncate -s 1M 0.img
    mkfs.ext2 -q 0.img
    for n in $(seq 300); do
      cp 0.img $n.many
      echo "$PWD/$n.many $PWD/m/$n ext2"
    done >table
    ulimit -n 256
    ${ALL} --json=short
  `);
  expect(rows.filter(({ state, changed }) => state === "mounted" && changed)).toHaveLength(300);
  const output = await bed.sh(`
    grep -c work/m/ /proc/self/mountinfo
    ulimit -n 256
    stc-umount --user -q *.many
    not grep work/m/ /proc/self/mountinfo
  `);
  expect(output).toBe("300");
});

test("a failed entry holds back its children and no other; nofail turns it into a warning", async () => {
  const lines = (extra) =>
    table(`tmpfs $PWD/a tmpfs bogus${extra}`, `tmpfs $PWD/a/in tmpfs ro${extra}`, "tmpfs $PWD/b tmpfs");
  expect(await bed.refused(lines("") + ALL)).toMatch(/table:1: cannot mount[\s\S]*table:2: .*needs \/run\/work\/a,/);
  await bed.sh(`
    mounted $PWD/b
    not mounted $PWD/a/in
    ${lines(",nofail")}${ALL}
  `);
});

test("300 entries in one batch, and 300 unmounts in one call", async () => {
  await bed.sh(`
    for n in $(seq 300); do
      echo "tmpfs $PWD/m/$n tmpfs"
    done >table
    ${ALL}
  `);
  const output = await bed.sh(`
    grep -c work/m/ /proc/self/mountinfo
    stc-umount --user -q m/*
    clean
  `);
  expect(output).toBe("300");
});
