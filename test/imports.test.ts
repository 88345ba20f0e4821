import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";

/** Of docs/architecture.md. The files at the top of src/ belong to all, and types may be named from anywhere. */
const MAY_IMPORT = {
  cli: "output operations probe config plan image manager unit",
  output: "unit",
  operations: "probe config plan image manager unit",
  probe: "manager image unit",
  config: "unit",
  plan: "unit",
  image: "",
  manager: "unit",
  unit: "",
};

const folderOf = (path) => (path.includes("/") && !path.startsWith("..") ? path.split("/")[0] : undefined);

test("imports point one way", () => {
  const files = readdirSync("src", { recursive: true }).filter((file) => file.endsWith(".ts"));
  const edges = files.flatMap((file) =>
    [...readFileSync(`src/${file}`, "utf8").matchAll(/(?:^import (?!type )[^;]*?from |import\()"(\.[^"]+)"/gm)].map(
      ([, path]) => [file, join(dirname(file), path)],
    ),
  );
  expect(edges.length).toBeGreaterThan(500);
  const wrong = edges.filter(([file, imported]) => {
    const [from, to] = [folderOf(file), folderOf(imported)];
    return to !== undefined && to !== from && !MAY_IMPORT[from]?.split(" ").includes(to);
  });
  expect(wrong).toEqual([]);
});
