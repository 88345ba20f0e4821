import type { Plugin } from "esbuild";

// This keeps a command from loading modules that it does not use, which saves about 5% of a command.
// `npm run bench -- startUp` measures that. If it falls below 5%, remove this file.

/** Loads these modules of Node's at their first use, not at their import. */
export const deferNodeModules = `"use strict";
require = ((load) => (id) =>
  /^node:(child_process|crypto|fs\\/promises|net|os|stream|stream\\/\\w+|timers\\/promises|tty)$/.test(id)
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
