import { existsSync, mkdirSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { execa } from "execa";
import releases from "../releases.json";
import { CACHE, PROJECT } from "./host.ts";

/** The released versions, oldest first. Their units and lines must still be understood. */
export const RELEASES = releases.map(({ version }) => version);

/** The last release, whose speed the benchmark compares with. */
export const RELEASE = RELEASES.at(-1) as string;

/** The releases that this run upgrades from. CI takes the last, which has every kind of unit and line. */
export const UPGRADED_RELEASES = { fixed: [RELEASE], long: RELEASES.slice(0, -1) }[process.env.SET] ?? RELEASES;

/** Gives a folder with a release's bin/ and dist/, built from git's history by its own build script and this Node. */
export async function releaseFolder(version = RELEASE): Promise<string> {
  const commit = releases.find((release) => release.version === version)?.commit;
  if (commit === undefined) throw new Error(`test/releases.json has no version ${version}`);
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
