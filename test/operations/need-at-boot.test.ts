import { expect, test } from "vitest";
import { needAtBoot } from "../../src/operations/persist/entries.ts";

test.each([
  ["a new line", [], undefined, ["nofail"]],
  ["a line that the boot needs", [], ["noexec"], []],
  ["a line that the boot can do without", [], ["nofail"], ["nofail"]],
  ["a line that the boot did not mount", [], ["noauto"], ["nofail"]],
  ["an automount, for which noauto does not count", [], ["noauto", "x-systemd.automount"], []],
  ["a line that the initrd needs", [], ["x-initrd.mount", "ro"], ["x-initrd.mount"]],
  ["a new line with fail", ["fail"], undefined, []],
  ["nofail from the user", ["nofail"], ["x-initrd.mount"], []],
])("%s", (_name, given, old, added) => {
  expect(needAtBoot(given, old)).toEqual(added);
});
