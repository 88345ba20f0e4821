import { createRequire } from "node:module";
import { PROJECT } from "../beds/host.ts";

// Counters go into the source, before it is bundled. V8's own coverage would describe the minified code, where
// `if (done) return; undo();` has become `done || undo()`, and no source map leads back to the `return`.

/** Istanbul's set-up for a file. It holds the place of every counter, which each start of a command would parse. */
const SET_UP = /function (cov_\w+)\(\) ?\{.*?return actualCoverage;\s*\}\s*\1\(\);/s;

/**
 * Adds counters to a file of src/, and keeps each statement on its line. `counters` is the path by which the result
 * imports counters.ts. `places` is Istanbul's record of the file, with every count at zero.
 */
export function instrument(source: string, file: string, folder: string, counters: string) {
  // Every run of vitest loads this file, and only a coverage run should wait for Istanbul and its Babel.
  const { createInstrumenter } = createRequire(import.meta.url)("istanbul-lib-instrument");
  const instrumenter = createInstrumenter({
    esModules: true,
    compact: false,
    parserPlugins: ["typescript", "explicitResourceManagement", "importAttributes"],
    generatorOpts: { retainLines: true, comments: false, importAttributesKeyword: "with" },
  });
  const counted = instrumenter.instrumentSync(source, `${PROJECT}/${file}`);
  const places = instrumenter.lastFileCoverage();
  if (!SET_UP.test(counted)) throw new Error(`Istanbul's set-up in ${file} has an unknown form`);

  const sides = Object.values<number[]>(places.b).map((branch) => branch.length);
  const sizes = [Object.keys(places.s).length, Object.keys(places.f).length, sides];
  const call = `countersOf(...${JSON.stringify([folder, file, ...sizes])})`;
  const code = counted.replace(
    SET_UP,
    (_, name) => `import { countersOf } from "${counters}"; const ${name} = ${call};`,
  );
  return { code, places };
}
