import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { relative } from "node:path";
import { BaseSequencer, type Reporter, type TestModule, type TestSpecification } from "vitest/node";
import { PROJECT } from "./beds/host.ts";

/** The seconds that each test file took, by its path in the project. */
const TABLE = `${PROJECT}/test/times.json`;

const readTimes = (file: string): Record<string, number> => JSON.parse(readFileSync(file, "utf8"));

/** A file that has no time yet may be long, so it comes first. */
export function longestFirst<File extends { moduleId: string }>(files: readonly File[], table = TABLE): File[] {
  const times = readTimes(table);
  const seconds = ({ moduleId }: File): number => times[relative(PROJECT, moduleId)] ?? Number.MAX_SAFE_INTEGER;
  return [...files].sort((one, other) => seconds(other) - seconds(one));
}

/** Starts the longest files first, so that the workers end at nearly the same time. */
export class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    return longestFirst(files);
  }
}

/** Updates the table for each file whose tests all ran and passed, and drops the files that no longer exist. */
export class TimesWriter implements Reporter {
  constructor(private readonly table = TABLE) {}

  onTestRunEnd(modules: readonly TestModule[]): void {
    const times = readTimes(this.table);
    for (const module of modules) {
      const ranWhole = module.state() === "passed" && [...module.children.allTests("skipped")].length === 0;
      if (ranWhole) times[relative(PROJECT, module.moduleId)] = Math.ceil(module.diagnostic().duration / 1000);
    }
    const files = Object.keys(times).filter((file) => existsSync(`${PROJECT}/${file}`));
    writeFileSync(this.table, `${JSON.stringify(times, files.sort(), 2)}\n`);
  }
}
