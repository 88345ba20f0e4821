import { copyFileSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { build, type Metafile } from "esbuild";
import { rehearse } from "./bundle/rehearsal.ts";
import { lightenCodec, toPiece, writeBytecode } from "./bundle/start-up.ts";

/** Each program, and the actions for which all that they load is packed into one file. */
const PROGRAMS = { "stc-mount": ["mount", "unmount", "list"], stc: [] };

rmSync("dist", { recursive: true, force: true });
const inputs = await Promise.all(Object.entries(PROGRAMS).map(([program, actions]) => bundle(program, actions)));
copyFileSync("scripts/bundle/loader.cjs", "dist/loader.cjs");
writeFileSync("dist/NOTICES", notices(inputs.flat()));
await rehearse();
for (const program of Object.keys(PROGRAMS)) {
  for (const file of readdirSync(`dist/${program}`)) if (file.endsWith(".js")) writeBytecode(`dist/${program}/${file}`);
}

/** Each import() becomes a file of its own, which costs nothing until it is needed. Gives the files that went in. */
async function bundle(program: string, actions: readonly string[]): Promise<string[]> {
  const outdir = `dist/${program}`;
  const { outputFiles, metafile } = await build({
    entryPoints: { index: `src/cli/${program}.ts` },
    outdir,
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "node",
    target: "node18.19",
    legalComments: "none",
    plugins: [lightenCodec],
    metafile: true,
    write: false,
  });
  const pieces = new Map<string, string>();
  for (const { path, text } of outputFiles) pieces.set(basename(path), await toPiece(basename(path), text));
  const write = (file: string, names: readonly string[]): void =>
    writeFileSync(`${outdir}/${file}`, `({${names.map((name) => pieces.get(name)).join(",\n")}})`);
  mkdirSync(outdir, { recursive: true });
  for (const name of pieces.keys()) write(name, [name]);
  for (const action of actions) write(`${action}.pack.js`, loadedBy(metafile, [program, `${action}-command`]));
  return Object.keys(metafile.inputs);
}

/** The pieces that these modules of src/cli import, directly or not, without an import(). */
function loadedBy({ outputs }: Metafile, modules: readonly string[]): string[] {
  const isRoot = (path: string): boolean => modules.some((name) => outputs[path]?.entryPoint === `src/cli/${name}.ts`);
  const found = new Set(Object.keys(outputs).filter(isRoot));
  for (const piece of found) {
    for (const { path, kind, external } of outputs[piece]?.imports ?? [])
      if (!external && kind === "import-statement") found.add(path);
  }
  return [...found].map((path) => basename(path));
}

function notices(files: readonly string[]): string {
  const folders = new Set(files.flatMap((file) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? []));
  const entries = [...folders].sort().map((folder) => {
    const { name, version, license, author } = JSON.parse(readFileSync(`${folder}/package.json`, "utf8"));
    const file = readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry));
    const text = file ? readFileSync(`${folder}/${file}`, "utf8").trim() : `By ${author?.name ?? author}.`;
    return `${name} ${version} (${license})\n\n${text}\n`;
  });
  return ["stc's bundles hold code of these packages.\n", ...entries].join(`\n${"-".repeat(80)}\n\n`);
}
