import { readFileSync } from "node:fs";
import { expect, test } from "vitest";

test("the layer in docs/architecture.md is the one in the source", () => {
  const [, example] = /```ts\n([\s\S]*?)```/.exec(readFileSync("docs/architecture.md", "utf8"));
  expect(readFileSync("src/layers/partition.ts", "utf8").replace(/^(import [^;]*;\n)+\n/, "")).toBe(example);
});
