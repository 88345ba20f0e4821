import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { type BuildOptions, build } from "esbuild";
import { execa } from "execa";
import { deferNodeModules, oneFirstChunk, trimDbusNext } from "./start-up.ts";

const COMMON = {
  platform: "node",
  target: "node18.19",
  sourcemap: true,
  sourcesContent: false,
  legalComments: "none",
} satisfies BuildOptions;

rmSync("dist", { recursive: true, force: true });
mkdirSync("dist");
// esbuild reads this too. Without it, a converted chunk would get another's whole exports in place of its default one.
writeFileSync("dist/package.json", '{ "type": "commonjs" }\n');
const inputs = await Promise.all([
  bundleCommand("stc-mount"),
  bundleCommand("stc-umount"),
  bundleCommand("stc-run"),
  bundleCommand("stc"),
  // The library loads once, and its stack traces reach other people's logs, so it is neither split nor minified.
  bundle({ entryPoints: ["src/index.ts"], outdir: "dist", format: "cjs" }),
]);
writeFileSync("dist/NOTICES", notices(inputs.flat()));
await writeTypes();

/** Gives the files that went in. */
async function bundle(options: BuildOptions): Promise<string[]> {
  const { metafile } = await build({ ...COMMON, ...options, bundle: true, metafile: true });
  return Object.keys(metafile.inputs);
}

/** Code behind an import() gets a chunk of its own, which costs nothing until it is needed. */
async function bundleCommand(name: string): Promise<string[]> {
  const outdir = `dist/${name}`;
  const entryPoints = { index: `src/cli/${name}.ts` };
  const plugins = [trimDbusNext, oneFirstChunk(entryPoints.index)];
  const inputs = await bundle({ entryPoints, outdir, format: "esm", splitting: true, plugins });
  // esbuild splits only ES modules, and Node starts CommonJS faster: see docs/architecture.md.
  await build({
    ...COMMON,
    entryPoints: [`${outdir}/*.js`],
    outdir,
    allowOverwrite: true,
    format: "cjs",
    supported: { "dynamic-import": false },
    minify: true,
    banner: { js: deferNodeModules },
  });
  return inputs;
}

/** tsc declares every source file, and the package keeps those that the library's exports refer to. */
async function writeTypes(): Promise<void> {
  const run = execa({ preferLocal: true, lines: true });
  await run`tsc --project scripts/tsconfig.types.json`;
  const { stdout } = await run`tsc --ignoreConfig --listFilesOnly dist/all-types/index.d.ts`;
  for (const file of stdout.filter((file) => file.includes("/all-types/")))
    cpSync(file, file.replace("/all-types/", "/types/"));
  rmSync("dist/all-types", { recursive: true });
}

interface Manifest {
  name: string;
  version: string;
  license?: string | { type: string };
  author?: string | { name: string };
}

/** The licence of each package that one of the files belongs to. */
function notices(files: readonly string[]): string {
  const folders = new Set(files.flatMap((file) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? []));
  const entries = [...folders].sort().map((folder) => {
    const { name, version, license, author }: Manifest = JSON.parse(readFileSync(`${folder}/package.json`, "utf8"));
    const file = readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry));
    const text = file
      ? readFileSync(`${folder}/${file}`, "utf8").trim()
      : `By ${typeof author === "string" ? author : author?.name}.`;
    const kind = typeof license === "object" ? license.type : license;
    return `${name} ${version}${kind ? ` (${kind})` : ""}\n\n${text}\n`;
  });
  return ["stc's bundles hold code of these packages.\n", ...entries].join(`\n${"-".repeat(80)}\n\n`);
}
