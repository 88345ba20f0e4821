import { basename, dirname } from "node:path";
import { isRoot } from "../base/root.ts";
import { runProgram } from "../base/run.ts";
import { BlockDevice, formatDevnum } from "./block-device.ts";
import { isSameFile, listFolder, statPath } from "./files.ts";
import type { MountTable } from "./mount-table.ts";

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
  const file = statPath(path);
  return attachedLoops().filter(({ backingFile = "" }) => {
    if (backingFile === path || (!file && backingFile === `${path} (deleted)`)) return true;
    // Other images are not looked at without a reason: their server may be gone.
    const mayBeAlias = file !== undefined && (file.nlink > 1 || basename(backingFile) === basename(path));
    return mayBeAlias && table?.isSafeToStat(backingFile) && isSameFile(path, backingFile);
  });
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
  const file = statPath(path);
  const { dev } = file ?? statPath(dirname(path)) ?? {};
  const own = stdout
    .split("\n")
    .map((line) => line.trim().split(/\s+/))
    .filter(
      ([, inode, devnum]) => dev !== undefined && devnum === formatDevnum(dev) && (!file || Number(inode) === file.ino),
    );
  return loops.filter(
    ({ node, backingFile }) => (!file && backingFile === path) || !own.some(([name]) => name === node),
  );
}
