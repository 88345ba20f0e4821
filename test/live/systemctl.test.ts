import { expect, test } from "vitest";
import { bed } from "./manager.ts";

const ITEMS = `
  image a.img
  image b.img
  printf '[Filesystem %s]\\nFilesystemDevice=%s\\nFilesystemMountPath=%s\\n' \\
    data_a $PWD/a.img $PWD/m data_b $PWD/b.img $PWD/m/b >conf
`;
const stc = (words) => `stc --user --config=conf ${words}`;
const answer = async (script) => {
  const { stdout, status } = await bed.run(script);
  return [stdout, status];
};

test("is-active and is-failed answer as systemctl does", async () => {
  await bed.sh(`
    ${ITEMS}
    stc-mount --user -T up
    not systemd-mount --user -t tmpfs -o size=bad x $PWD/bad
  `);
  for (const verb of ["is-active", "is-failed"]) {
    for (const units of ["run-work-up.mount", "run-work-bad.mount", "run-work-bad.mount run-work-up.mount"])
      expect(await answer(stc(`${verb} ${units}`))).toEqual(await answer(`systemctl --user ${verb} ${units}`));
  }
  expect(await answer(stc("is-active data_a"))).toEqual(["inactive", 3]);
  expect(await answer(stc("is-active -q data_a up"))).toEqual(["", 0]);
  expect(await answer(stc("is-active /nowhere"))).toEqual(["inactive", 4]);
  expect(await answer(stc("is-failed"))).toEqual(["run-work-bad.mount", 0]);
  const log = async (count) =>
    JSON.parse((await bed.run(stc(`status -n ${count} --json=short bad`))).stdout)[0].failures[0].log;
  expect([(await log(0)).length, (await log(1)).length]).toEqual([0, 1]);
});

test("patterns, start --no-block, and a restart that brings back what depends on the item", async () => {
  const output = await bed.sh(`
    ${ITEMS}
    ${stc("start --no-block 'data_*'")}
    await mounted $PWD/m/b
    await no_jobs
  `);
  expect(output).toMatch(/^Queued/);
  expect(await bed.sh(stc("is-active 'data_?' '/run/work/m*'"))).toBe("active\nactive\nactive\nactive");
  expect(
    await bed.sh(`
      ${stc("restart data_a")}
      mounted $PWD/m/b
      dumpe2fs -h b.img 2>&1 | grep 'Mount count'
    `),
  ).toMatch(/^Stopped data_b[\s\S]* 2$/);
  expect(await bed.refused(stc("stop 'other_*'"))).toContain("has other_*");
  await bed.sh(`
    ${stc("stop 'data_*'")}
    clean
  `);
});

test("verify takes unit files", async () => {
  const unit = (text) => `
    printf '[Mount]\\nWhat=t\\nType=tmpfs\\n${text}\\n' >srv-x.mount
    stc verify srv-x.mount
  `;
  expect(await bed.sh(unit("Where=/srv/x"))).toContain("Errors: 0, warnings: 0");
  expect(await bed.refused(unit("Where=/srv/y"))).toContain("doesn't match unit name");
  expect(await bed.refused(unit("Where=/srv/x\\nOptons=ro"))).toMatch(/srv-x.mount:5: .*Optons/);
});

test("systemd's variables for tracing, colours and the pager hold", async () => {
  const trace = await bed.sh(`
    image a.img
    SYSTEMD_LOG_LEVEL=debug stc-mount --user -q a.img m 2>&1
  `);
  for (const line of [/probe: \/proc\/self\/mountinfo/, /run: \S+blkid/, /bus: StartTransientUnit run-work-m.mount/])
    expect(trace).toMatch(line);
  expect(await bed.refused("SYSTEMD_COLORS=1 NO_COLOR=1 stc-mount")).toContain("\x1b[");
  const plain = await bed.run("SYSTEMD_COLORS=0 terminal stc-mount");
  expect(plain).toMatchObject({ status: 1, stdout: expect.stringMatching(/^stc-mount: nothing to mount/) });
  expect(plain.stdout).not.toContain("\x1b[");
  const paged = (secure) =>
    bed.sh(`
      printf '# %s\\n' a b c >conf
      printf '#!/bin/sh\\necho secure=$LESSSECURE' >pager
      chmod +x pager
      SUDO_UID=1 SYSTEMD_PAGERSECURE=${secure} SYSTEMD_PAGER=$PWD/pager \\
        terminal 'stty rows 2; stc cat-config --config=conf'
    `);
  expect([await paged("yes"), await paged("no")]).toEqual(["secure=1", "secure="]);
});

test("an overlay of a mount stack, and --discard=crypt, are planned as asked", async () => {
  const output = await bed.sh(`
    mkdir -p s.mstack/{layer@1,rw}
    stc-mount --dry-run -A s.mstack m
  `);
  expect(output).toContain("run-work-m.automount");
  expect(
    await bed.sh(`
      image a.img
      stc dissect --dry-run --discard=crypt -M a.img m
    `),
  ).toContain("discard");
});
