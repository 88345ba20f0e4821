import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { execa } from "execa";
import { afterAll, beforeAll, expect, test } from "vitest";
import { quote } from "../beds/bed.ts";
import { installAsBuilt, PROJECT } from "../beds/host.ts";
import { libraryProgram } from "../beds/library.ts";
import { bed } from "./manager.ts";

const prefix = mkdtempSync(`${tmpdir()}/stc-library-`);
beforeAll(() => installAsBuilt(prefix));
afterAll(() => rmSync(prefix, { recursive: true }));

/** Runs a program, which must print nothing but what it logs. */
async function run(code, setUp = "") {
  const { stdout, stderr, status } = await bed.run(`
    ${setUp}
    ${libraryProgram(prefix, '{ scope: "user" }', code)}
  `);
  expect({ stderr, status }).toEqual({ stderr: "", status: 0 });
  return stdout ? stdout.split("\n").map((line) => JSON.parse(line)) : [];
}

const MANUAL = readFileSync("docs/library.md", "utf8");

test("the manual's examples pass the type checker, and print what their comments say", async () => {
  const examples = [...MANUAL.matchAll(/^```ts\n([\s\S]*?)^```/gm)].map(([, text]) => text);
  expect(examples).toHaveLength(3);
  const cwd = `${prefix}/lib`;
  const compile = (...files) =>
    execa({ cwd, reject: false })`${PROJECT}/node_modules/.bin/tsc --strict --module nodenext --target es2022
      --types node --typeRoots ${PROJECT}/node_modules/@types ${files}`;
  for (const [index, text] of examples.entries()) writeFileSync(`${cwd}/${index}.mts`, text);
  expect(await compile(...examples.map((_, index) => `${index}.mts`))).toMatchObject({ stdout: "", exitCode: 0 });
  for (const [index, text] of examples.entries()) {
    const output = await bed.sh(`
      image backup.img
      node ${cwd}/${index}.mjs
      expect_clean
    `);
    expect(output).toBe(/; \/\/ (.*)/.exec(text)[1]);
  }
  writeFileSync(`${cwd}/wrong.mts`, examples[0].replace("what:", "wat:"));
  expect((await compile("wrong.mts")).stdout).toContain("'wat' does not exist");
});

test("the manual lists every error code, and the package exports three values", async () => {
  const declared = /type ErrorCode =([^;]*)/.exec(readFileSync("src/base/error.ts", "utf8"))[1].match(/[a-z-]+/g);
  expect([...MANUAL.matchAll(/^- `([a-z-]+)`: /gm)].map(([, code]) => code)).toEqual(declared);
  expect(await run(`log(Object.keys(createRequire(import.meta.url)("stc")))`)).toEqual([
    ["BatchError", "StcError", "connect"],
  ]);
});

test("each result is the object of --json", async () => {
  const setUp = String.raw`image a.img L; disk b.img gpt linux-generic; fill b.img 1 A; echo 'x relative tmpfs' >table
    printf '[Filesystem f]\nFilesystemDevice=%s\nFilesystemMountPath=%s\n' $PWD/a.img $PWD/m >conf`;
  const pairs = await run(
    `const config = "conf", command = (line) => JSON.parse(sh(line + " --json=short || true"));
     log([await stc.mount({ what: "a.img", where: "m", dryRun: true }), command("stc-mount --user --dry-run a.img m")]);
     const mounted = await stc.mount({ what: "a.img", where: "m" });
     log([await stc.status("m"), command("stc status --user m")]);
     log([await stc.listItems({ config }), command("stc list --user --config=conf")]);
     const unmounted = await stc.unmount("a.img");
     log([mounted, command("stc-mount --user a.img m")]);
     log([unmounted, command("stc-umount --user a.img")]);
     const [started, stopped] = [await stc.start("f", { config }), await stc.stop("f", { config })];
     log([started, command("stc start --user --config=conf f")]);
     log([stopped, command("stc stop --user --config=conf f")]);
     log([await stc.verify({ fstab: "table" }), command("stc verify --fstab=table")]);
     log([await stc.dissect("b.img"), command("stc dissect --user b.img")]);`,
    setUp,
  );
  expect(pairs).toHaveLength(9);
  for (const [library, command] of pairs) expect(library).toEqual(command);
});

test("failures have codes, and nothing is printed or left to handle a signal", async () => {
  const [codes, busy, handlers] = await run(
    `await stc.mount({ what: "a.img", where: "m" });
     log(await Promise.all([
       stc.mount({ what: "LABEL=absent" }),
       stc.mount({ what: "zeros.img" }),
       stc.mount({ what: "x", type: "tmpfs", where: "m" }),
       stc.mount({ what: "a.img", readonly: true }),
       stc.mount(),
       stc.unmount([]),
       stc.start("x", { config: "zeros.img" }),
       stc.list({ signal: AbortSignal.abort() }),
       connect({ scope: "mine" }),
     ].map(codeOf)));
     process.chdir("m");
     log(await stc.unmount("/run/work/m").catch(({ code, details, remedy }) => ({ code, details, remedy })));
     log(["SIGINT", "SIGTERM", "SIGHUP", "uncaughtException"].flatMap((name) => process.listeners(name)));`,
    "image a.img; truncate -s 1M zeros.img",
  );
  expect(codes).toEqual([
    "not-found",
    "not-mountable",
    "conflict",
    "invalid-argument",
    "invalid-argument",
    "invalid-argument",
    "invalid-config",
    "interrupted",
    "invalid-argument",
  ]);
  expect(busy).toEqual({ code: "busy", details: [expect.stringContaining("node")], remedy: expect.any(String) });
  expect(handlers).toEqual([]);
});

test("calls in parallel each get their own result, also for one mount point", async () => {
  const [changed] = await run(`const paths = [...Array(30).keys()].map((n) => "/run/work/m" + (n % 20));
    const results = await Promise.all(paths.map((where) => stc.mount({ what: "t", type: "tmpfs", where })));
    assert.deepEqual(results.map(({ where }) => where), paths);
    log(results.filter(({ changed }) => changed).length);
    await Promise.all([...new Set(paths)].map((where) => stc.unmount(where)));`);
  expect(changed).toBe(20);
  await bed.sh("clean");
});

test("an abort undoes its own call, and leaves the one beside it", async () => {
  const gate = "systemd-run --user -q --no-block --unit=gate -p Type=oneshot -p DefaultDependencies=no sleep inf";
  const results = await run(
    `const controller = new AbortController(), slow = { what: "t", type: "tmpfs", properties: ["After=gate.service"] };
     const calls = [stc.mount({ ...slow, where: "a", signal: controller.signal }), stc.mount({ ...slow, where: "b" })];
     while (!/work-a.*work-b|work-b.*work-a/s.test(sh("systemctl --user list-jobs"))) await sleep(20);
     controller.abort();
     log(await codeOf(calls[0]));
     sh("systemctl --user stop gate");
     log((await calls[1]).state);`,
    gate,
  );
  expect(results).toEqual(["interrupted", "mounted"]);
  await bed.sh(`
    not mounted $PWD/a
    stc-umount --user b
    clean
  `);
});

test("disposing of a mount leaves one that was there before, and one that has taken its place", async () => {
  await run(`const request = (what, where) => ({ what, where, type: "tmpfs" });
    await stc.mount(request("t", "a"));
    await (await stc.mount(request("t", "a")))[Symbol.asyncDispose]();
    const first = await stc.mount(request("t", "b"));
    sh("stc-umount --user b; stc-mount --user -T other b");
    await first[Symbol.asyncDispose]();`);
  await bed.sh(`
    mounted $PWD/a
    mounted $PWD/b
  `);
});

test("a connection sees changes by others, and outlives a manager that executes itself again", async () => {
  const results = await run(`const request = { what: "t", where: "m", type: "tmpfs" };
    await stc.mount(request);
    sh("stc-umount --user m; systemctl --user daemon-reexec");
    log((await stc.mount(request)).changed);
    sh("echo 'a /run/work/x tmpfs' >table");
    log((await stc.mount({ what: "/run/work/x", fstab: "table", dryRun: true })).what);
    sh("echo 'b /run/work/x tmpfs' >table");
    log((await stc.mount({ what: "/run/work/x", fstab: "table" })).what);
    await stc.close();
    log(await codeOf(stc.list()));`);
  expect(results).toEqual([true, "a", "b", "no-manager"]);
});

test("a call fails while the manager is dead, and the next works once a new one runs", async () => {
  const start =
    "SYSTEMD_UNIT_PATH=$XDG_RUNTIME_DIR/systemd/transient:/run/units $(systemd-path systemd-util)/systemd --user";
  const results = await run(`const request = { what: "t", where: "m", type: "tmpfs" };
    await stc.mount({ ...request, where: "first" });
    sh("kill -KILL $(pgrep -x systemd)");
    log(await codeOf(stc.mount(request)));
    sh(${JSON.stringify(`${start} >/dev/null 2>&1 &`)});
    sh("until systemctl --user is-active -q default.target 2>/dev/null; do sleep 0.05; done");
    log((await stc.mount(request)).state);`);
  expect(results).toEqual(["no-manager", "mounted"]);
});

test("monitor starts at the call, outlives a reexec, and ends with its loop, signal or connection", async () => {
  const results = await run(`const [events, untilClose] = [stc.monitor(), stc.monitor()];
    const aborted = codeOf(stc.monitor({ signal: AbortSignal.abort() }).next());
    await stc.mount({ what: "t", where: "m", type: "tmpfs" });
    log((await events.next()).value);
    sh("systemctl --user daemon-reexec; umount m");
    log((await events.next()).value.event);
    sh("mkdir hand; mount -t tmpfs other hand");
    for await (const { what } of events) { log(what); break; }
    await stc.close();
    for await (const { event, what } of untilClose) if (event === "mounted" && what === "t") log(event);
    log(await aborted);`);
  const mounted = { event: "mounted", what: "t", where: "/run/work/m", label: null };
  expect(results).toEqual([mounted, "unmounted", "other", "mounted", "interrupted"]);
});

test("2,000 calls leave no more memory or descriptors in use than 200", { timeout: 600_000 }, async () => {
  const [early, late] = await run(
    `const signal = new AbortController().signal;
     const round = async (n) => {
       const paths = [...Array(25).keys()].map((index) => "/run/work/" + n + "-" + index);
       await Promise.all(paths.map(async (where) => {
         await stc.mount({ what: "t", where, type: "tmpfs", signal });
         // A tag makes blkid read the loop devices of every test that runs beside this one, so only one call has a tag.
         await codeOf(stc.mount({ what: where === paths[0] ? "LABEL=absent" : where + ".img", signal }));
         await stc.mount({ what: "t", where, type: "tmpfs", signal });
         await stc.unmount(where, { signal });
       }));
     };
     setMaxListeners(100, signal);
     for (let n = 1; n <= 22; n++) {
       await round(n);
       if (n !== 2 && n !== 22) continue;
       gc();
       const heap = getHeapSpaceStatistics().filter(({ space_name }) => /^(old|large_object)_space/.test(space_name));
       const used = heap.reduce((sum, space) => sum + space.space_used_size, 0);
       log({ heap: used, files: readdirSync("/proc/self/fd").length });
     }`,
    `SECONDS_ALLOWED=550; export NODE_FLAGS=${quote("--expose-gc --no-opt --no-sparkplug")}`,
  );
  expect(late.files).toBe(early.files);
  // One context that each call kept would be several times this.
  expect(late.heap - early.heap).toBeLessThan(400_000);
});
