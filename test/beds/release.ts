import { existsSync, mkdirSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { execa } from "execa";
import { CACHE, PROJECT } from "./host.ts";

/** The released commits, oldest first. Their units and lines must still be understood. */
export const RELEASES = ["4cf05a5", "4e504d4"];

/** The last release, whose speed the benchmark compares with. */
export const RELEASE = RELEASES.at(-1) as string;

/** Gives a folder with a release's bin/ and dist/, built from git's history by its own build script and this Node. */
export async function releaseFolder(commit = RELEASE): Promise<string> {
  const folder = `${CACHE}/release-${commit}-${process.version}`;
  if (!existsSync(folder)) {
    const work = `${folder}.${process.pid}`;
    mkdirSync(work, { recursive: true });
    await execa({ cwd: PROJECT, encoding: "buffer" })`git archive ${commit}`.pipe({ cwd: work })`tar --extract`;
    symlinkSync(`${PROJECT}/node_modules`, `${work}/node_modules`);
    await execa({ cwd: work })`npm run --silent build`;
    rmSync(`${work}/node_modules`);
    renameSync(work, folder);
  }
  return folder;
}
