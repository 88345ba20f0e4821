import { relative, resolve } from "node:path";
import type { Plugin } from "esbuild";

// This lets a command load fewer modules, which saves about 8% of its time.
// `npm run bench -- startUp` measures that. If it falls below 5%, remove this file.

/** Loads these modules of Node's at their first use, not at their import. */
export const deferNodeModules = `"use strict";
require = ((load) => (id) =>
  /^node:(child_process|crypto|dns\\/promises|fs\\/promises|net|os|stream|stream\\/\\w+|timers\\/promises|tty)$/.test(id)
    ? new Proxy({}, { get: (_, name) => load(id)[name] })
    : load(id))(require);`;

const REPLACEMENTS: Readonly<Record<string, string>> = {
  assert: `module.exports = (holds, message) => { if (!holds) throw new Error(message); };
    module.exports.strictEqual = (one, other, message) => module.exports(one === other, message);`,
  jsbi: "",
  long: `module.exports = new Proxy(function () {}, {
    get: (_, key) => require("long")[key],
    construct: (_, parts) => new (require("long"))(...parts),
  });`,
};

/**
 * dbus-next loads Node's assert for two checks, jsbi for a mode that stc does not use, and long for the few messages
 * with 64-bit numbers. This replaces the first, drops the second, and defers the third.
 */
export const trimDbusNext: Plugin = {
  name: "trim-dbus-next",
  setup(builder) {
    builder.onResolve({ filter: /^(assert|jsbi|long)$/ }, ({ path, importer, resolveDir }) =>
      /dbus-next|nornagon/.test(importer) ? { path, namespace: "replacement", pluginData: resolveDir } : undefined,
    );
    builder.onLoad({ filter: /./, namespace: "replacement" }, ({ path, pluginData }) => ({
      resolveDir: pluginData,
      contents: REPLACEMENTS[path] ?? "",
    }));
  },
};

/**
 * esbuild makes a chunk for each set of import() targets that share code, so a command would start by loading seven.
 * This lets every target import the command too. All the code that the command starts with is then shared by the same
 * set, and becomes one chunk.
 */
export function oneFirstChunk(command: string): Plugin {
  return {
    name: "one-first-chunk",
    setup(builder) {
      builder.onResolve({ filter: /./ }, ({ kind, path, resolveDir }) => {
        if (kind !== "dynamic-import") return undefined;
        return {
          path: path.startsWith(".") ? `./${relative(".", resolve(resolveDir, path))}` : path,
          namespace: "target",
        };
      });
      // cli-table3 is CommonJS, and so has only a default export.
      builder.onLoad({ filter: /./, namespace: "target" }, ({ path }) => ({
        resolveDir: ".",
        contents: `import "./${command}"; export ${path === "cli-table3" ? "{ default }" : "*"} from "${path}";`,
      }));
    },
  };
}
