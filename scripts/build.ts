import { copyFileSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname } from "node:path";
import { build, transform } from "esbuild";
import { deferBuiltins, lightenCodec, writeBytecode } from "./bundle/start-up.ts";

const PROGRAMS = ["stc-mount", "stc"];

rmSync("dist", { recursive: true, force: true });
const inputs = await Promise.all(PROGRAMS.map(bundle));
copyFileSync("scripts/bundle/loader.cjs", "dist/loader.cjs");
writeFileSync("dist/NOTICES", notices(inputs.flat()));

/**
 * Each import() becomes a file of its own, which costs nothing until it is needed. esbuild splits only ES modules, and
 * Node starts CommonJS faster, so the pieces are converted afterwards. Gives the files that went into the bundle.
 */
async function bundle(program: string): Promise<string[]> {
  const { outputFiles, metafile } = await build({
    entryPoints: { index: `src/cli/${program}.ts` },
    outdir: `dist/${program}`,
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "node",
    target: "node20",
    legalComments: "none",
    plugins: [lightenCodec],
    metafile: true,
    write: false,
  });
  for (const { path, text } of outputFiles) {
    const { code } = await transform(text, {
      format: "cjs",
      target: "node20",
      supported: { "dynamic-import": false },
      minifyWhitespace: true,
      minifySyntax: true,
      lineLimit: 200,
    });
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, basename(path).startsWith("execa") ? code : deferBuiltins(code));
    writeBytecode(path);
  }
  return Object.keys(metafile.inputs);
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
