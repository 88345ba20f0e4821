import { writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { setFlagsFromString } from "node:v8";
import type { Script } from "node:vm";
import type { Plugin } from "esbuild";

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

/** Loads each of these modules of Node's at its first use: they take milliseconds, and most runs need few of them. */
export function deferBuiltins(code: string): string {
  const eager =
    /(?:\(0,\s*[\w.]+__require\)|\b(?:__)?require)\(("node:(?:child_process|crypto|fs\/promises|net|os|timers\/promises|tty)")\)/g;
  return code.replace(eager, " new Proxy({},{get:(_,key)=>require($1)[key]})");
}

/** See loader.cjs. */
export function writeBytecode(file: string): void {
  const loader: { compile(file: string): Script; bytecodeFile(file: string): string } = createRequire(import.meta.url)(
    "./loader.cjs",
  );
  // V8 would compile only the outermost function. It accepts bytecode only under the flags that it was saved under.
  setFlagsFromString("--no-lazy");
  const script = loader.compile(file);
  setFlagsFromString("--lazy");
  writeFileSync(loader.bytecodeFile(file), script.createCachedData());
}
