import { StcError } from "../../base/error.ts";
import { installRemedy } from "../../base/packages.ts";
import { runProgram } from "../../base/run.ts";
import { attempt, readBytes, statPath } from "../../probe/files.ts";
import { resolveInside } from "../../probe/inside.ts";

/** The names of some values of e_machine, from elf(5). */
const MACHINES: Readonly<Record<number, string>> = {
  3: "x86",
  8: "MIPS",
  20: "PowerPC",
  21: "64-bit PowerPC",
  22: "s390",
  40: "32-bit ARM",
  62: "x86-64",
  183: "64-bit ARM",
  243: "RISC-V",
  258: "LoongArch",
};

/** Refuses a system whose programs this machine cannot run. Only the kernel knows what binfmt lets it run, so it is tried. */
export async function requireRunnable(root: string): Promise<void> {
  const machine = machineOf(resolveInside(root, "/bin/sh"));
  if (machine === undefined || machine === machineOf("/bin/sh")) return;
  const { exitCode, stderr } = await runProgram(["chroot", root, "/bin/sh", "-c", ":"]);
  if (exitCode === 0) return;
  const name = MACHINES[machine] ?? `the ELF machine ${machine}`;
  throw new StcError("not-installed", `the system is built for ${name}, and this machine has no emulator for that`, {
    details: [stderr],
    remedy: installRemedy("QEMU's static user-mode emulators, with their binfmt rules", "qemu-user-static"),
  });
}

function machineOf(path: string): number | undefined {
  const header = statPath(path)?.isFile() ? attempt(() => readBytes(path, 0, 20).bytes) : undefined;
  if (header?.length !== 20 || header.toString("latin1", 0, 4) !== "\x7fELF") return undefined;
  const isBigEndian = header[5] === 2;
  return isBigEndian ? header.readUInt16BE(18) : header.readUInt16LE(18);
}
