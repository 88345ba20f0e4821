import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname } from "node:path";
import { execa } from "execa";
import { expect, onTestFinished, test } from "vitest";
import { PROJECT } from "./beds/host.ts";

/** Lints a project that has only these source files, under the real rules. */
async function lint(files) {
  const cwd = mkdtempSync(`${tmpdir()}/stc-lint-`);
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  cpSync(`${PROJECT}/biome.json`, `${cwd}/biome.json`);
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(`${cwd}/src/${path}`), { recursive: true });
    writeFileSync(`${cwd}/src/${path}`, text);
  }
  return execa({ cwd, all: true, reject: false })`${PROJECT}/node_modules/.bin/biome lint --vcs-enabled=false src`;
}

const FORMS = {
  static: (path) => `import { x } from "${path}"; export const y = x;`,
  lazy: (path) => `export const y = () => import("${path}");`,
  type: (path) => `import type { X } from "${path}"; export type Y = X;`,
};

for (const [form, importing] of Object.entries(FORMS)) {
  test(`the linter refuses a ${form} import that closes a circle`, async () => {
    const result = await lint({ "base/a.ts": importing("./b.ts"), "base/b.ts": FORMS.static("./a.ts") });
    expect(result).toMatchObject({ exitCode: 1, all: expect.stringContaining("noImportCycles") });
  });

  test.each([
    ["probe/a.ts", "../jobs/b.ts"],
    ["mounts/plan/a.ts", "../../layers/b.ts"],
    ["cli/a.ts", "../mounts/b.ts"],
    ["operations/a.ts", "../layers/luks/b.ts"],
    ["operations/a.ts", "../api/b.ts"],
  ])(`the linter refuses a ${form} import in %s of %s`, async (file, path) => {
    const result = await lint({ [file]: importing(path) });
    expect(result).toMatchObject({ exitCode: 1, all: expect.stringContaining("noRestrictedImports") });
  });

  test(`the linter accepts a ${form} import from a lower folder`, async () => {
    expect(await lint({ "jobs/a.ts": importing("../probe/b.ts") })).toMatchObject({ exitCode: 0 });
  });
}
