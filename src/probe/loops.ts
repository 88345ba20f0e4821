import { basename, dirname } from "node:path";
import { StcError } from "../error.ts";
import { isRoot } from "../root.ts";
import { runProgram } from "../run.ts";
import { BlockDevice, formatDevnum } from "./block-device.ts";
import { isSameFile, listFolder, statPath } from "./files.ts";

export function attachedLoops(): BlockDevice[] {
  return listFolder("/sys/block")
    .flatMap((name) => (name.startsWith("loop") && BlockDevice.byName(name)) || [])
    .filter((loop) => loop.backingFile !== undefined);
}

/** The loop devices whose file has this canonical path, had it when it was deleted, or has it by a link or a bind. */
export function loopsNamed(path: string): BlockDevice[] {
  const file = statPath(path);
  return attachedLoops().filter(({ backingFile = "" }) => {
    if (backingFile === path || (!file && backingFile === `${path} (deleted)`)) return true;
    // Other images are not looked at without a reason: their server may be gone.
    const mayBeAlias = file !== undefined && (file.nlink > 1 || basename(backingFile) === basename(path));
    return mayBeAlias && isSameFile(path, backingFile);
  });
}

/** Those that the kernel does not have on this very file. Of a deleted file, only the file system can be compared. */
export async function loopsOnOtherFiles(loops: readonly BlockDevice[], path: string): Promise<BlockDevice[]> {
  // Only root may ask a loop device for its inode.
  if (!isRoot()) return [];
  const columns = "--output=NAME,BACK-INO,BACK-MAJ:MIN";
  const { stdout, stderr, exitCode } = await runProgram(["losetup", "--list", "--noheadings", columns]);
  if (exitCode !== 0) throw new StcError("losetup cannot list the loop devices", { details: [stderr] });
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
