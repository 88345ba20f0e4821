import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { expect, onTestFinished, test } from "vitest";
import { PROJECT } from "./beds/host.ts";
import { longestFirst, TimesWriter } from "./times.ts";

function tableOf(times) {
  const folder = mkdtempSync(`${tmpdir()}/stc-times-`);
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(`${folder}/times.json`, JSON.stringify(times));
  return `${folder}/times.json`;
}

test("files without a time start first, and then the longest", () => {
  const [short, long, unknown] = ["short", "long", "unknown"].map((name) => ({ moduleId: `${PROJECT}/${name}` }));

  expect(longestFirst([short, long, unknown], tableOf({ short: 2, long: 10 }))).toEqual([unknown, long, short]);
});

test("only a whole, passed file gets a new time, and a file that is gone loses its own", () => {
  const [passed, failed, filtered] = ["README.md", "LICENSE", "package.json"];
  const table = tableOf({ [passed]: 50, [failed]: 50, [filtered]: 50, gone: 50 });
  const ran = (file, state, skipped) => ({
    moduleId: `${PROJECT}/${file}`,
    state: () => state,
    children: { allTests: () => skipped },
    diagnostic: () => ({ duration: 2500 }),
  });

  new TimesWriter(table).onTestRunEnd([
    ran(passed, "passed", []),
    ran(failed, "failed", []),
    ran(filtered, "passed", [{}]),
  ]);

  expect(JSON.parse(readFileSync(table, "utf8"))).toEqual({ [passed]: 3, [failed]: 50, [filtered]: 50 });
});
