import { quote } from "./bed.ts";

const PRELUDE = `import assert from "node:assert";
  import { execSync } from "node:child_process";
  import { setMaxListeners } from "node:events";
  import { readdirSync } from "node:fs";
  import { createRequire } from "node:module";
  import { setTimeout as sleep } from "node:timers/promises";
  import { getHeapSpaceStatistics } from "node:v8";
  import { connect } from "stc";
  const log = (value) => console.log(JSON.stringify(value));
  const sh = (line) => execSync(line, { encoding: "utf8", stdio: "pipe" });
  const codeOf = (call) => call.then(() => "none", (error) => error.code ?? String(error));`;

/** A script that runs `code` with a connection `stc` to the package under `prefix`. */
export function libraryProgram(prefix: string, options: string, code: string): string {
  const program = `${PRELUDE}\nconst stc = await connect(${options});\n${code}\nawait stc.close();`;
  return [
    `ln -sf ${prefix}/lib/node_modules .`,
    `echo ${quote(program)} >program.mjs`,
    `timeout \${SECONDS_ALLOWED:-100} node $NODE_FLAGS program.mjs`,
  ].join("\n");
}
