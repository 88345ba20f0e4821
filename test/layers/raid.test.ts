import { expect, test } from "vitest";
import { parseExamination } from "../../src/layers/raid/arrays.ts";

const member = (role, events) =>
  `/dev/x:\n   Raid Devices : 3\n         Events : ${events}\n   Device Role : ${role}\n`;

test("a spare and a stale member do not count as disks of the array", () => {
  const text =
    member("Active device 0", 20) + member("spare", 20) + member("Active device 1", 7) + member("Active device 2", 19);
  expect(parseExamination(text)).toEqual({ wanted: 3, present: 2 });
  expect(parseExamination("")).toBeUndefined();
});
