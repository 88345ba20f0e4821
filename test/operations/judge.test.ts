import { expect, test } from "vitest";
import { assemblyOf } from "../../src/layers/raid/at-boot.ts";
import { objectionTo, parseVerdict } from "../../src/operations/boot/judge.ts";

test.each([
  [
    "a line for each unit",
    `sysinit.target: Found ordering cycle on local-fs.target/start
sysinit.target: Found dependency on mnt-a.mount/start
sysinit.target: Found dependency on sysinit.target/start
sysinit.target: Job local-fs.target/start deleted to break ordering cycle starting with sysinit.target/start`,
  ],
  [
    "one line for all",
    `sysinit.target: Found ordering cycle: local-fs.target/start after mnt-a.mount/start after sysinit.target/start - after local-fs.target
sysinit.target: Job local-fs.target/start deleted to break ordering cycle starting with sysinit.target/start`,
  ],
])("a cycle that is logged in %s counts against its units alone", (_name, log) => {
  const verdict = parseVerdict(log);

  expect(objectionTo(["mnt-a.mount"], verdict)).toMatch(/: local-fs.target after mnt-a.mount after sysinit.target$/);
  expect(objectionTo(["mnt-b.mount"], verdict)).toBeUndefined();
});

test.each([
  ["", "assembled"],
  ["AUTO -all", "excluded"],
  ["# AUTO -all", "assembled"],
  ["auto +imsm\r\n  -1.x\r\n", "excluded"],
  ["AUTO +1.x -all", "assembled"],
  ["AUTO homehost -all", "excluded"],
  ["HOMEHOST nas\nAUTO homehost -all", "assembled"],
  ["AUTO -all\nARRAY /dev/md0 metadata=1.2\n\tUUID=0123ABCD:00000000:00000000:00000000", "assembled"],
  ["AUTO -all\nARRAY /dev/md0 name=data", "assembled"],
  ["ARRAY <ignore> UUID=0123abcd:00000000:00000000:00000000", "ignored"],
])("by the mdadm.conf %j an array is %s", (text, verdict) => {
  const array = { uuid: "0123abcd".padEnd(32, "0"), name: "nas:data", metadata: "1.2" };
  expect(assemblyOf(array, text, "laptop")).toBe(verdict);
});
