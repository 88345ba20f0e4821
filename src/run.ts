import { accessSync, constants } from "node:fs";
import { decodeBytes } from "./bytes.ts";
import { StcError } from "./error.ts";

/** udev and cron give us no PATH, and a user's PATH lacks sbin. */
const SYSTEM_FOLDERS = ["/usr/local/sbin", "/usr/local/bin", "/usr/sbin", "/usr/bin", "/sbin", "/bin"];

/** Debian's package for each program that we run or put into a unit. */
const PACKAGES: Readonly<Record<string, string>> = {
  blkid: "util-linux",
  eject: "eject",
  getent: "libc-bin",
  journalctl: "systemd",
  lvm: "lvm2",
  losetup: "mount",
  partx: "util-linux",
  setpriv: "util-linux",
  ssh: "openssh-client",
  "systemd-ask-password": "systemd",
  "systemd-makefs": "systemd",
  "systemd-veritysetup": "systemd-cryptsetup",
  udevadm: "udev",
  "systemd-run": "systemd",
  "systemd-stdio-bridge": "systemd",
};

export interface ProgramResult {
  readonly stdout: string;
  readonly stderr: string;
  /** Undefined when a signal or the time limit ended the program. */
  readonly exitCode: number | undefined;
}

/** Runs a program without a shell and in the C locale. A failure is a result, not an exception. */
export async function runProgram(argv: readonly string[], timeout = 30_000): Promise<ProgramResult> {
  const [name = "", ...rest] = argv;
  const program = requireProgram(name);
  const { execa } = await import("execa");
  const { stdout, stderr, exitCode } = await execa(program, rest, {
    encoding: "buffer",
    env: { LC_ALL: "C" },
    reject: false,
    stdin: "ignore",
    timeout,
  });
  return { stdout: decodeBytes(Buffer.from(stdout)), stderr: decodeBytes(Buffer.from(stderr)).trim(), exitCode };
}

/** The path of a program, or an error that names its package. */
export function requireProgram(name: string): string {
  const path = findProgram(name, [...(process.env.PATH ?? "").split(":"), ...SYSTEM_FOLDERS]);
  if (path === undefined) throw missingProgram(name);
  return path;
}

/** Looks where the manager would, not in PATH: what goes into a unit runs as root and outlives this call. */
export function findProgram(name: string, folders: readonly string[] = SYSTEM_FOLDERS): string | undefined {
  return folders
    .filter((folder) => folder.startsWith("/"))
    .map((folder) => `${folder}/${name}`)
    .find(isExecutable);
}

/** One of systemd's helpers, which lie outside PATH. */
export function systemdHelper(name: string): string {
  const path = findProgram(name, ["/usr/lib/systemd", "/lib/systemd", "/usr/bin"]);
  if (path === undefined) throw missingProgram(name);
  return path;
}

function missingProgram(name: string): StcError {
  return new StcError(`${name} is not installed`, { remedy: `Install the package ${PACKAGES[name] ?? name}.` });
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
