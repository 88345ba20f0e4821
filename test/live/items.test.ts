import { expect, test } from "vitest";
import { bed } from "./manager.ts";

const item = (id, file, path, more = "") =>
  `printf '[Filesystem ${id}]\\nFilesystemDevice=%s\\nFilesystemMountPath=%s\\n${more}\\n' $PWD/${file} $PWD/${path}`;

const STC = "stc --user --config=conf";
const states = async () => (await bed.json(`${STC} list --json=short`)).map(({ item, state }) => `${item} ${state}`);

test("items start in order, are listed, and stop with what depends on them", async () => {
  await bed.sh(`
    mkdir d
    truncate -s 4M d/b.img
    mkfs.ext2 -q d/b.img
    image a.img a -d d
    ${item("inner", "a/b.img", "b", "Depends=outer")} >conf
    ${item("outer", "a.img", "a")} >>conf
    ${item("absent", "c.img", "c")} >>conf
  `);
  expect(await states()).toEqual(["outer stopped", "absent waiting", "inner stopped"]);
  expect(await bed.refused(`${STC} start inner absent`)).toContain("absent: it is waiting for devices");
  await bed.sh("clean");
  expect(await bed.refused(`${STC} start iner`)).toContain("Did you mean inner?");
  await bed.sh(`
    ${STC} start inner
    mounted $PWD/b
  `);
  expect(await states()).toEqual(["outer running", "absent waiting", "inner running"]);
  const output = await bed.sh(`
    ${STC} stop outer
    clean
  `);
  expect(output).toBe("Stopped inner\nStopped outer");
});

test("an item whose image has a partition table is seen to run, and stops", async () => {
  await bed.sh(`
    disk card.img dos 83
    fill card.img 1 L
    ${item("a", "card.img", "m")} >conf
    ${STC} start a
  `);
  expect(await states()).toEqual(["a running"]);
  await bed.sh(`
    ${STC} stop a
    clean
  `);
});

test("a failure unmounts the other branch; a busy file system keeps the others mounted", async () => {
  await bed.sh(`
    for n in a b c; do
      image $n.img
    done
    ${item("a", "a.img", "a")} >conf
    ${item("b", "b.img", "b")} >>conf
    ${item("bad", "c.img", "c", "FilesystemOptions=bogus")} >>conf
  `);
  expect(await bed.refused(`${STC} start a bad`)).toContain("cannot start bad");
  await bed.sh(`
    expect_clean
    ${STC} start a b
    cd a
    hold sleep 99
  `);
  expect(await bed.refused(`${STC} stop a b`)).toMatch(/sleep +root +working directory/);
  await bed.sh(`
    mounted $PWD/a
    mounted $PWD/b
  `);
});

test("/etc/stc.conf.d is read in C order, and verify reports on all three files", async () => {
  const { stdout, stderr, status } = await bed.run(`
    mkdir up work
    mount -t overlay -o lowerdir=/etc,upperdir=up,workdir=work overlay /etc
    mkdir -p /etc/stc.conf.d
    ${item("x", "a", "first")} >/etc/stc.conf
    ${item("x", "a", "lower")} >/etc/stc.conf.d/a.conf
    ${item("x", "a", "upper")} >/etc/stc.conf.d/B.conf
    ${item("x", "a", "backup")} >/etc/stc.conf.d/z.conf.bak
    stc list --no-legend
    printf '[Luks l]\\nLuksUUID=%032d\\nLuksPassphrase=secret\\n' 0 >>/etc/stc.conf
    echo 'a b' >/etc/crypttab
    echo 'tmpfs /a tmpfs x-systemd.afer=b' >/etc/fstab
    stc verify
  `);
  expect(stdout).toMatch(/work\/lower.*\nErrors: 1/);
  expect(stderr).toMatch(
    /crypttab:1: .*\n.*fstab:1: .*x-systemd.after.*\n[\s\S]*stc.conf:7: every user can read this passphrase/,
  );
  expect([status, stderr.includes("secret")]).toEqual([1, false]);
});
