import { expect, test } from "vitest";
import { bed } from "./manager.ts";
import { writeService } from "./units.ts";

const SLOW = writeService("slow", "Type=oneshot", "ExecStart=sleep 99");
const SLOW_MOUNT = "stc-mount --user -p Requires=slow.service -p After=slow.service a.img";
const STARTING = "await sh -c 'systemctl --user list-jobs | grep slow.*running'";

/** A peer that is not systemd, at the address of the system bus. */
const peer = (handler) => `
  hold node -e 'net.createServer((c) => { c.on("error", () => {}); ${handler} }).listen("bus")'
  await test -S bus
  export DBUS_SYSTEM_BUS_ADDRESS=unix:path=$PWD/bus SYSTEMD_BUS_TIMEOUT=1
`;

test.each([
  ["no systemd", "true", "systemd is not running"],
  ["a peer that is silent", peer(""), "did not answer within 1 s"],
  ["a peer that hangs up", peer("c.destroy()"), "closed the connection"],
  ["a peer that refuses us", peer('c.write("REJECTED EXTERNAL\\r\\n")'), "refused our credentials"],
  ["a peer that greets and falls silent", peer('c.write("DATA\\r\\nOK 00\\r\\n")'), "did not answer within 1 s"],
  ["a peer that talks nonsense", peer('c.write("OK 00\\r\\n" + "x".repeat(99))'), "does not speak D-Bus"],
  [
    "a bus without systemd",
    `hold dbus-daemon --session --address=unix:path=$PWD/bus; await test -S bus
     export DBUS_SYSTEM_BUS_ADDRESS=unix:path=$PWD/bus`,
    "systemd does not answer on the bus",
  ],
])("%s is an error", async (_name, setUp, cause) => {
  const error = await bed.refused(`
    ${setUp}
    stc-mount -T m
  `);
  expect(error).toContain(cause);
});

test("a manager that is frozen is an error, not a hang", async () => {
  const script = `
    kill -STOP $(pgrep -x systemd)
    SYSTEMD_BUS_TIMEOUT=1 stc-mount --user -T m
  `;
  expect(await bed.refused(script)).toContain("did not answer");
});

test("a manager that dies during the job is an error", async () => {
  const script = `
    ${SLOW}
    image a.img
    ${SLOW_MOUNT} &
    ${STARTING}
    kill -KILL $(pgrep -x systemd)
    wait $!
  `;
  expect(await bed.refused(script)).toContain("closed the connection");
});

test("a terminal shows what is waited for, and Ctrl-C undoes the call", async () => {
  const { stdout, status } = await bed.run(`
    ${SLOW}
    image a.img
    {
      ${STARTING}
      await grep -q Waiting out
      printf '\\003'
      await grep -q interrupted out
    } | terminal 'exec ${SLOW_MOUNT}' >out || s=$?
    cat out
    expect_clean
    exit $s
  `);
  expect(stdout).toMatch(/Waiting for slow.service \(\d s\)[\s\S]*interrupted/);
  expect(status).toBe(1);
});

test("--no-block returns while the job waits, and stc-umount cancels it", async () => {
  const output = await bed.sh(`
    ${SLOW}
    image a.img
    ${SLOW_MOUNT} --no-block
  `);
  expect(output).toMatch(/^Queued/);
  await bed.sh(`
    stc-umount --user a.img
    expect_clean
  `);
});

test("a closed pipe is no error, and there is no colour in a pipe or with NO_COLOR", async () => {
  await bed.sh("stc-mount --help | true");
  expect(await bed.refused("stc-mount --nonsense")).not.toContain("\x1b");
  expect((await bed.run("terminal 'stc-mount --nonsense'")).stdout).toContain("\x1b[1;31m");
  expect((await bed.run("NO_COLOR=1 terminal 'stc-mount --nonsense'")).stdout).not.toContain("\x1b");
});
