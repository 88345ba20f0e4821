import { existsSync, mkdirSync, renameSync } from "node:fs";
import { execa } from "execa";
import { CACHE } from "./host.ts";

/** One release of each Node that stc supports, the oldest possible first. */
export const SUPPORTED_NODES = ["18.19.1", "20.20.2", "22.24.0", "24.24.0"];
export const TOO_OLD_NODE = "16.20.2";

/** Gives a folder that holds this `node`, from the npm package of its binary. It is fetched once. */
export async function nodeFolder(version: string): Promise<string> {
  const folder = `${CACHE}/node-${version}`;
  if (!existsSync(folder)) {
    const work = `${folder}.${process.pid}`;
    mkdirSync(work, { recursive: true });
    const run = execa({ cwd: work });
    const { stdout: tarball } = await run`npm pack --silent node-linux-${process.arch}@${version}`;
    await run`tar --extract --strip-components=2 --file ${tarball} package/bin/node`;
    await run`rm ${tarball}`;
    renameSync(work, folder);
  }
  return folder;
}
