import { expect, test } from "vitest";
import { bed } from "./manager.ts";

const PERSIST = "stc-mount --user --fstab=table --persist --json=short";
const FORGET = "stc-umount --user --fstab=table --forget --json=short";

test.each([
  ["defaults", "noexec", "noexec,x-stc.persist"],
  ["defaults", "noexec,nofail", "noexec,nofail,x-systemd.before=local-fs.target,x-stc.persist"],
  ["nofail", "noexec", "noexec,nofail,x-systemd.before=local-fs.target,x-stc.persist"],
  ["nofail", "noexec,fail", "noexec,x-stc.persist"],
])("a line with %s, changed by -o %s, has %s and keeps its comment", async (old, given, expected) => {
  await bed.sh(`echo "scratch $PWD/data tmpfs ${old} 0 0  # do not enlarge" >table`);
  const change = `${PERSIST} --replace -t tmpfs -o ${given} scratch data`;

  await bed.sh(change);

  expect(await bed.sh("cat table")).toBe(`scratch /run/work/data tmpfs ${expected} 0 0  # do not enlarge`);
  expect(await bed.json(change)).toMatchObject({ changed: false });
});

test("only the line of a busy mount changes, if the mount needs no change", async () => {
  await bed.sh(`
    ${PERSIST} -t tmpfs scratch data
    cd data
    hold sleep 300
  `);

  const { stderr } = await bed.run(`${PERSIST} --replace -t tmpfs -o x-systemd.after=backup.service scratch data`);

  expect(stderr).toContain("its units change only at the next boot");
  expect(await bed.sh("cat table")).toContain("x-systemd.after=backup.service");
});

test("a dry run shows the line also where a remount is enough", async () => {
  await bed.sh(`${PERSIST} -t tmpfs scratch data`);
  const change = `${PERSIST} --replace -t tmpfs -o noexec scratch data`;

  const planned = await bed.json(`${change} --dry-run`);

  expect(planned).toMatchObject({ state: "remounted", edits: [{ added: [expect.stringContaining("noexec")] }] });
  expect(await bed.json(change)).toEqual(planned);
});

test("--forget removes each of stc's lines for a place, and names another's", async () => {
  await bed.sh(`
    echo "first $PWD/data tmpfs x-stc.persist" >table
    echo "theirs $PWD/data tmpfs ro" >>table
    echo "second $PWD/data/ tmpfs x-stc.persist" >>table
  `);

  expect(await bed.sh(`${FORGET} data 2>&1 >/dev/null`)).toContain("table:2 still mounts /run/work/data");

  expect(await bed.sh("cat table")).toBe("theirs /run/work/data tmpfs ro");
});

test.each(["$PWD/never", "LABEL=never"])("--forget of %s, which never was, succeeds", async (name) => {
  expect(await bed.json(`${FORGET} ${name}`)).toMatchObject([{ changed: false, state: "unmounted" }]);

  await bed.sh("test ! -e table");
});

test("a table on a read-only file system is refused before anything is mounted or unmounted", async () => {
  await bed.sh(`
    mount --mkdir -t tmpfs etc etc
    touch etc/fstab
    ln -s etc/fstab table
    ${PERSIST} --tmpfs data
    touch data/precious
    mount -o remount,ro etc
  `);

  expect(await bed.refused(`${FORGET} data`)).toContain("cannot write table: read-only file system");
  expect(await bed.refused(`${PERSIST} --dry-run --tmpfs other`)).toContain("cannot write table");

  await bed.sh("test -e data/precious");
});
