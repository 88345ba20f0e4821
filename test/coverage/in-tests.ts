import { relative } from "node:path";
import { PROJECT } from "../beds/host.ts";
import { COUNTS_FOLDER } from "./folder.ts";
import { instrument } from "./instrument.ts";

/** What a vitest project needs to count in the source that its tests import. */
export function countingInTests() {
  if (!COUNTS_FOLDER) return { plugins: [], setupFiles: [] };
  const transform = (source: string, path: string) => {
    const file = relative(PROJECT, path);
    if (!/^src\/.*\.ts$/.test(file)) return undefined;
    return { code: instrument(source, file, COUNTS_FOLDER, `${PROJECT}/test/coverage/counters.ts`).code, map: null };
  };
  return {
    plugins: [{ name: "counters", enforce: "pre" as const, transform }],
    setupFiles: ["test/coverage/after-file.ts"],
  };
}
