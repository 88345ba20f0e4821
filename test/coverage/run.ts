import { chmodSync, cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { relative } from "node:path";
import { execa } from "execa";
import libCoverage from "istanbul-lib-coverage";
import libReport from "istanbul-lib-report";
import reports from "istanbul-reports";
import { PROJECT } from "../beds/host.ts";
import type { Counts } from "./counters.ts";
import { instrument } from "./instrument.ts";

// `npm run coverage`: runs vitest, with the same arguments, on a dist/ that counts what runs, and writes coverage/.

const REPORT = `${PROJECT}/coverage`;

/** Replaces the bundles in dist/ with ones that count. Gives Istanbul's record of each source file, by its path. */
async function buildWithCounters(countsFolder: string) {
  const copy = mkdtempSync(`${tmpdir()}/stc-instrumented-`);
  try {
    for (const path of ["src", "scripts", "package.json", "tsconfig.json"])
      cpSync(`${PROJECT}/${path}`, `${copy}/${path}`, { recursive: true });
    symlinkSync(`${PROJECT}/node_modules`, `${copy}/node_modules`);

    const records = {};
    const counters = `${copy}/src/counters.ts`;
    for (const name of readdirSync(`${copy}/src`, { recursive: true, encoding: "utf8" })) {
      if (!/(?<!\.d)\.ts$/.test(name)) continue;
      const file = `src/${name}`;
      const { code, places } = instrument(readFileSync(`${copy}/${file}`, "utf8"), file, countsFolder, counters);
      writeFileSync(`${copy}/${file}`, code);
      records[file] = places;
    }
    cpSync(`${import.meta.dirname}/counters.ts`, counters);

    // The counters hide from the type checker what a condition proves, so dist/ keeps the types of the usual build.
    const settings = JSON.parse(readFileSync(`${copy}/tsconfig.json`, "utf8"));
    settings.compilerOptions.noCheck = true;
    writeFileSync(`${copy}/tsconfig.json`, JSON.stringify(settings));
    await execa({ cwd: copy })`npm run --silent build`;
    const filter = (path: string): boolean => relative(copy, path) !== "dist/types";
    cpSync(`${copy}/dist`, `${PROJECT}/dist`, { recursive: true, filter });
    return records;
  } finally {
    rmSync(copy, { recursive: true });
  }
}

/** Adds the counts of each process to the records. */
function addCounts(records, folder: string): void {
  const add = (sums, counts: readonly number[]): void => {
    for (const [index, count] of counts.entries()) sums[index] += count;
  };
  const names = readdirSync(folder);
  let cutShort = 0;
  for (const name of names) {
    const text = readFileSync(`${folder}/${name}`, "utf8");
    if (!text.endsWith("}}")) {
      cutShort++;
      continue;
    }
    for (const [file, { s, f, b }] of Object.entries<Counts>(JSON.parse(text))) {
      add(records[file].s, s);
      add(records[file].f, f);
      for (const [index, sides] of b.entries()) add(records[file].b[index], sides);
    }
  }
  console.log(`\n${names.length - cutShort} processes wrote their counts, and ${cutShort} ended while writing.`);
}

/** A line of text for each statement and each side of a branch that never ran, in the form that grep prints. */
function neverRun(file: string, { s, b, statementMap, branchMap }): string[] {
  const source = readFileSync(`${PROJECT}/${file}`, "utf8").split("\n");
  const missed = new Map<number, string>();
  const miss = ({ line, column }, what: string): void => {
    if (!missed.has(line)) missed.set(line, `${file}:${line}:${column + 1}: ${what}: ${source[line - 1].trim()}`);
  };
  for (const id in s) if (s[id] === 0) miss(statementMap[id].start, "statement");
  for (const id in b) {
    const { type, loc, locations } = branchMap[id];
    for (const [side, count] of b[id].entries()) {
      if (count > 0) continue;
      if (type === "if") miss(loc.start, side === 0 ? "never true" : "never false");
      else miss(locations[side].start, "branch");
    }
  }
  return [...missed].sort(([one], [other]) => one - other).map(([, text]) => `${text}\n`);
}

function writeReport(records): void {
  rmSync(REPORT, { recursive: true, force: true });
  const coverageMap = libCoverage.createCoverageMap();
  for (const record of Object.values(records)) coverageMap.addFileCoverage(record);
  const context = libReport.createContext({ dir: REPORT, coverageMap });
  reports.create("html").execute(context);
  reports.create("text", { file: "files.txt", maxCols: 120 }).execute(context);
  reports.create("text-summary").execute(context);
  const files = Object.keys(records).sort();
  writeFileSync(`${REPORT}/never-run.txt`, files.flatMap((file) => neverRun(file, records[file])).join(""));
  console.log("See coverage/never-run.txt, coverage/files.txt and coverage/index.html.");
}

// The private manager has a /run of its own, and some tests run commands as other users. Tests mount over /var/tmp,
// and look there for what stc has left behind.
const countsFolder = mkdtempSync("/var/lib/stc-counts-");
chmodSync(countsFolder, 0o1777);
// Ctrl-C reaches vitest too. This process stays to report and to put the usual build back.
process.on("SIGINT", () => {});
try {
  const records = await buildWithCounters(countsFolder);
  const env = { STC_COUNTS_FOLDER: countsFolder };
  const vitest = execa({ cwd: PROJECT, env, stdio: "inherit", preferLocal: true, reject: false });
  const { failed } = await vitest`vitest run ${process.argv.slice(2)}`;
  addCounts(records, countsFolder);
  writeReport(records);
  process.exitCode = failed ? 1 : 0;
} finally {
  rmSync(countsFolder, { recursive: true });
  await execa({ cwd: PROJECT })`npm run --silent build`;
}
