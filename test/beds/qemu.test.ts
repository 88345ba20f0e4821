import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { expect, onTestFinished, test } from "vitest";
import { accelerators, QemuGuest } from "./qemu.ts";

test.each([
  ["flags\t\t: fpu vmx sse", "kvm:tcg"],
  ["flags\t\t: fpu svm", "kvm:tcg"],
  ["model name\t: vmx\nflags\t\t: fpu svm_lock hypervisor", "tcg"],
])("a CPU with %j gets %s", (cpuinfo, expected) => {
  expect(accelerators(cpuinfo)).toBe(expected);
});

test("a guest that prints nothing fails early, with the reason", async () => {
  const folder = mkdtempSync(`${tmpdir()}/stc-guest-`);
  onTestFinished(() => rmSync(folder, { recursive: true }));
  await expect(new QemuGuest(folder).reachable(100)).rejects.toThrow(/console is still empty.*accel=/);
});
