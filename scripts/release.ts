import { readFileSync, writeFileSync } from "node:fs";
import { execa } from "execa";
import { name, version } from "../package.json";
import { ensurePrograms } from "../test/beds/host.ts";
import releases from "../test/releases.json";

// The steps of a release. docs/contributing.md says what comes before and after.

const TABLE = "test/releases.json";
const run = execa({ stdio: "inherit", preferLocal: true });

function refuse(cause: string): never {
  console.error(`Cannot release ${version}: ${cause}.`);
  process.exit(1);
}

const flags = process.argv.slice(2);
if (flags.some((flag) => flag !== "--skip-tests")) refuse("the only flag is --skip-tests");
if ((await execa`git status --porcelain`).stdout !== "") refuse("the working tree has changes that are not committed");
if (releases.some((release) => release.version === version)) refuse(`${TABLE} has that version already`);
if (/^## (.*)$/m.exec(readFileSync("CHANGELOG.md", "utf8"))?.[1] !== version)
  refuse("it is not the first in CHANGELOG.md");
await ensurePrograms({ lintian: "lintian" });

if (flags.length === 0) {
  await run`npm test`;
  await run`npm run test:fixed`;
  await run`npm run test:long`;
  await run`npm run test:matrix`;
}

const [tarball, deb] = [`${name}-${version}.tgz`, `${name}_${version}_all.deb`];
await run`npm pack --silent`;
await run`publint run --strict ${tarball}`;
await run`tsx scripts/deb.ts`;
await run`lintian --allow-root --fail-on error,warning ${deb}`;

const { stdout: commit } = await execa`git rev-parse --short HEAD`;
await run`git tag --annotate --message ${`${name} ${version}`} v${version}`;
writeFileSync(TABLE, JSON.stringify([...releases, { version, commit }]));
await run`biome format --write ${TABLE}`;
await run`git commit --message ${`Add ${version} to the releases`} ${TABLE}`;
console.log(`Released ${version}: publish ${tarball} and ${deb}, and push the tag v${version}.`);
