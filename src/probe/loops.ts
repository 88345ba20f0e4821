import type { Stats } from "node:fs";
import { basename, dirname } from "node:path";
import { isDevicePath } from "../base/paths.ts";
import { isRoot } from "../base/root.ts";
import { runProgram } from "../base/run.ts";
import type { Host } from "../systemd/bus/host.ts";
import { BlockDevice, formatDevnum } from "./block-device.ts";
import { listFolder, statPath } from "./files.ts";
import { fileIdentity, isSameFile } from "./identity.ts";
import type { MountTable } from "./mount-table.ts";
import { readTransientUnit, transientFolder } from "./unit-files.ts";

export function attachedLoops(): BlockDevice[] {
  // The kernel keeps each loop device that was ever used, but only an attached one has the folder "loop".
  return listFolder("/sys/block")
    .filter((name) => name.startsWith("loop") && statPath(`/sys/block/${name}/loop`))
    .flatMap((name) => BlockDevice.byName(name) ?? [])
    .filter((loop) => loop.backingFile !== undefined);
}

/**
 * The loop devices whose file has this canonical path, or had it when it was deleted. With a `table`, also those that
 * have the file by a hard link or a bind mount.
 */
export function loopsNamed(path: string, table?: MountTable): BlockDevice[] {
  const isGone = !statPath(path);
  const isThisFile = table ? namesOfFile(path, table) : (name: string) => name === path;
  return attachedLoops().filter(
    ({ backingFile = "" }) => isThisFile(backingFile) || (isGone && backingFile === `${path} (deleted)`),
  );
}

/** Gives a test of whether a name leads to the file at this canonical path, if only by a hard link or a bind mount. */
export function namesOfFile(path: string, table: MountTable): (name: string) => boolean {
  let file: Stats | undefined;
  return (name) => {
    if (name === path) return true;
    if (![name, path].every((one) => one.startsWith("/") && !isDevicePath(one) && !table.isBehindIdle(one)))
      return false;
    // Other images are not looked at without a reason: their server may be gone.
    if (table.holding(name) !== table.holding(path) && !table.isSafeToStat(name)) return false;
    file ??= statPath(path);
    if (!file?.isFile()) return false;
    const mayBeSame = file.nlink > 1 || basename(name) === basename(path) || table.has(path) || table.has(name);
    return mayBeSame && isSameFile(path, name);
  };
}

/** The loop devices that have this file by a name which has been deleted since. Only root can tell. */
export async function loopsByDeletedLink(path: string, table: MountTable): Promise<BlockDevice[]> {
  const deleted = attachedLoops().filter(
    ({ backingFile = "" }) => backingFile.endsWith(" (deleted)") && table.holding(backingFile) === table.holding(path),
  );
  if (deleted.length === 0 || !isRoot() || !statPath(path)) return [];
  const others = await loopsOnOtherFiles(deleted, path);
  return deleted.filter((loop) => !others.includes(loop));
}

/** Those that the kernel does not have on this very file. Of a deleted file, only the file system can be compared. */
export async function loopsOnOtherFiles(loops: readonly BlockDevice[], path: string): Promise<BlockDevice[]> {
  // Only root may ask a loop device for its inode.
  if (!isRoot()) return [];
  // Asking a loop device makes the kernel stat its file, which may hang, so no other device is asked.
  const list = (loop: BlockDevice): string[] => [
    "losetup",
    "--list",
    "--noheadings",
    "--output=NAME,BACK-INO,BACK-MAJ:MIN",
    loop.node,
  ];
  const results = await Promise.all(loops.map((loop) => runProgram(list(loop))));
  const stdout = results.map((result) => result.stdout).join("\n");
  const file = fileIdentity(path);
  const { dev } = file ?? fileIdentity(dirname(path)) ?? {};
  const own = stdout
    .split("\n")
    .map((line) => line.trim().split(/\s+/))
    .filter(([, , devnum]) => dev !== undefined && devnum === formatDevnum(Number(dev)))
    .filter(([, inode]) => !file || inode === `${file.ino}`);
  return loops.filter(
    ({ node, backingFile }) => (!file && backingFile === path) || !own.some(([name]) => name === node),
  );
}

/** The unit of stc's that has attached a loop device. Those take numbers from 1000 up, and no two name the same. */
export function unitOfLoop({ name, node }: BlockDevice): string | undefined {
  if (!/^loop[1-9]\d{3}$/.test(name)) return undefined;
  for (const scope of ["system", "user"] as const) {
    const units = listFolder(transientFolder(scope)).filter((unit) => /^stc-(loop|packed)-/.test(unit));
    const own = units.find((unit) => loopsOfUnit(unit, scope).includes(node));
    if (own) return own;
  }
  return undefined;
}

/** The loop devices that a unit of stc's attaches, whether or not it runs now. */
export function loopsOfUnit(name: string, scope: Host["scope"]): string[] {
  const commands = readTransientUnit(name, scope)?.commands("ExecStop") ?? [];
  return commands.flatMap(
    ([program = "", flag, node]) => (basename(program) === "losetup" && flag === "--detach" && node) || [],
  );
}
