import { existsSync, mkdirSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { execa } from "execa";
import { CACHE, PROJECT } from "./host.ts";

/** The last release. Its units must still be understood, and its speed is what the benchmark compares with. */
export const RELEASE = "4cf05a5";

/** Gives a folder with the release's bin/ and dist/, built from git's history by its own build script and this Node. */
export async function releaseFolder(): Promise<string> {
  const folder = `${CACHE}/release-${RELEASE}-${process.version}`;
  if (!existsSync(folder)) {
    const work = `${folder}.${process.pid}`;
    mkdirSync(work, { recursive: true });
    await execa({ cwd: PROJECT, encoding: "buffer" })`git archive ${RELEASE}`.pipe({ cwd: work })`tar --extract`;
    symlinkSync(`${PROJECT}/node_modules`, `${work}/node_modules`);
    await execa({ cwd: work })`npm run --silent build`;
    rmSync(`${work}/node_modules`);
    renameSync(work, folder);
  }
  return folder;
}
