import { existsSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { setFlagsFromString } from "node:v8";
import type { Script } from "node:vm";
import { type Plugin, transform } from "esbuild";

// What the build does so that a command starts almost as fast as Node itself.

const STAND_INS: Readonly<Record<string, string>> = {
  assert: `module.exports = (holds, message) => { if (!holds) throw new Error(message); };
    module.exports.strictEqual = (one, other, message) => module.exports(one === other, message);`,
  jsbi: "",
  long: `module.exports = new Proxy(function () {}, {
    get: (_, key) => require("long")[key],
    construct: (_, parts) => new (require("long"))(...parts),
  });`,
};

/**
 * dbus-next loads three modules at once that together cost more than all of our own code. jsbi serves a mode that we do
 * not use, assert two checks, and long only the messages with 64-bit numbers.
 */
export const lightenCodec: Plugin = {
  name: "lighten-codec",
  setup(builder) {
    builder.onResolve({ filter: /^(assert|jsbi|long)$/ }, ({ path, importer, resolveDir }) =>
      /dbus-next|nornagon/.test(importer) ? { path, namespace: "stand-in", pluginData: resolveDir } : undefined,
    );
    builder.onLoad({ filter: /./, namespace: "stand-in" }, ({ path, pluginData }) => ({
      resolveDir: pluginData,
      contents: STAND_INS[path] ?? "",
    }));
  },
};

/** esbuild splits only ES modules, and Node starts a plain script faster. So each becomes a method for loader.cjs. */
export async function toPiece(name: string, module: string): Promise<string> {
  // esbuild would make a getter of each export, and none of them ever changes.
  const plain = module.replace(
    /^export \{([^}]*)\};\n$/m,
    (_all, names: string) => `module.exports = {${names.replace(/(\S+) as (\w+)/g, "$2: $1")}};`,
  );
  const { code } = await transform(plain, {
    format: "cjs",
    target: "node18.19",
    supported: { "dynamic-import": false },
    minify: true,
    lineLimit: 200,
  });
  return `"./${name}"(module, require) {${code}}`;
}

/** Of every function in the file, unless the rehearsal has left a smaller choice. */
export function writeBytecode(file: string): void {
  const loader: { compile(file: string): Script; bytecodeFile(file: string): string } = createRequire(import.meta.url)(
    "./loader.cjs",
  );
  if (existsSync(loader.bytecodeFile(file))) return;
  // V8 would compile only the outermost function. It accepts bytecode only under the flags that it was saved under.
  setFlagsFromString("--no-lazy");
  const script = loader.compile(file);
  setFlagsFromString("--lazy");
  writeFileSync(loader.bytecodeFile(file), script.createCachedData());
}
