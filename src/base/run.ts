import { accessSync, constants, existsSync } from "node:fs";
import { decodeBytes } from "./bytes.ts";
import { describeError, StcError } from "./error.ts";
import { limitTo } from "./limit.ts";
import { installRemedy } from "./packages.ts";
import { trace } from "./trace.ts";

/** udev and cron give us no PATH, and a user's PATH lacks sbin. */
export const SYSTEM_FOLDERS = ["/usr/local/sbin", "/usr/local/bin", "/usr/sbin", "/usr/bin", "/sbin", "/bin"];

/** Debian's package for each program that we run or put into a unit. A layer lists its own. */
const PACKAGES: Readonly<Record<string, string>> = {
  blkid: "util-linux",
  chattr: "e2fsprogs",
  eject: "eject",
  findmnt: "util-linux",
  flock: "util-linux",
  getent: "libc-bin",
  journalctl: "systemd",
  losetup: "mount",
  mdadm: "mdadm",
  partx: "util-linux",
  pkcheck: "polkitd",
  setpriv: "util-linux",
  showmount: "nfs-common",
  smbclient: "smbclient",
  ssh: "openssh-client",
  "systemd-ask-password": "systemd",
  "systemd-analyze": "systemd",
  unshare: "util-linux",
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

export interface RunOptions {
  /** In milliseconds. */
  readonly timeout?: number;
  /** Its standard input, which unlike its arguments no other user can read. */
  readonly input?: Uint8Array | undefined;
  readonly env?: Readonly<Record<string, string>>;
  /** For a program that may hang until its time limit: it starts at once, and keeps no other from starting. */
  readonly mayHang?: boolean;
}

/** Each child takes two pipes, and a batch may want hundreds of children at once. */
const limitChildren = limitTo(8);

/** Runs a program without a shell and in the C locale. A failure is a result, not an exception. */
export async function runProgram(argv: readonly string[], options: RunOptions = {}): Promise<ProgramResult> {
  const [name = "", ...rest] = argv;
  const { timeout = 30_000, input, env } = options;
  const program = name.startsWith("/") ? name : requireProgram(name);
  trace("run", program, ...rest);
  const { execa } = await import("execa");
  const run = async (): Promise<ProgramResult> => {
    // execa's clean-up would install signal handlers, which a library must not do.
    const child = execa(program, rest, {
      cleanup: false,
      encoding: "buffer",
      env: { ...env, LC_ALL: "C" },
      reject: false,
      stdin: input ?? "ignore",
    });
    // execa's own time limit waits for the child's end, and one that waits for a hung file system survives SIGKILL.
    let timer: NodeJS.Timeout | undefined;
    const expiry = new Promise<undefined>((resolve) => {
      timer = setTimeout(() => resolve(undefined), timeout);
    });
    const result = await Promise.race([child, expiry]).finally(() => clearTimeout(timer));
    if (!result) {
      child.kill("SIGKILL");
      child.unref();
      for (const stream of [child.stdout, child.stderr]) stream?.destroy();
      return { stdout: "", stderr: "", exitCode: undefined };
    }
    if (child.pid === undefined) throw new StcError("failed", `cannot run ${name}: ${describeError(result.cause)}`);
    const text = (bytes: Uint8Array): string => decodeBytes(Buffer.from(bytes));
    return { stdout: text(result.stdout), stderr: text(result.stderr).trim(), exitCode: result.exitCode };
  };
  return options.mayHang ? run() : limitChildren(run);
}

/** The path of a program, or an error that names its package. */
export function requireProgram(name: string, packages = PACKAGES): string {
  const path = findProgram(name, [...(process.env.PATH ?? "").split(":"), ...SYSTEM_FOLDERS]);
  if (path === undefined) throw missingProgram(name, packages);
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
export function systemdHelper(name: string, packages: typeof PACKAGES): string {
  const path = findProgram(name, ["/usr/lib/systemd", "/lib/systemd", "/usr/bin"]);
  if (path === undefined) throw missingProgram(name, packages);
  return path;
}

function missingProgram(name: string, packages: typeof PACKAGES): StcError {
  return new StcError("not-installed", `${name} is not installed`, {
    remedy: installRemedy(name, packages[name]),
  });
}

function isExecutable(path: string): boolean {
  // Most candidates are not there, and this says so without the cost of an exception.
  if (!existsSync(path)) return false;
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
