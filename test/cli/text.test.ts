import { expect, test } from "vitest";
import { unescapeHex } from "../../src/base/bytes.ts";
import { formatJson } from "../../src/cli/output/json.ts";
import { formatTable } from "../../src/cli/output/table.ts";
import { safeText } from "../../src/cli/output/text.ts";
import { awkwardText, fc } from "../property.ts";

const COLUMNS = [
  { title: "A", cell: (row) => row },
  { title: "DROPPED", cell: () => "x".repeat(30), dropOrder: 1 },
  { title: "B", cell: () => 7, align: "right" },
];

test("no text can act on a terminal, and JSON keeps it whole", () => {
  fc.assert(
    fc.property(awkwardText, (text) => {
      expect(safeText(text)).not.toMatch(/[\p{Cc}\u202e]/u);
      // What is harmless stays, and what is not can be read back.
      expect(unescapeHex(safeText(text.replaceAll("\\", "/")))).toBe(text.replaceAll("\\", "/"));
      expect(formatJson(text, "short").trimEnd()).not.toMatch(/\p{Cc}/u);
      expect(JSON.parse(formatJson(text, "pretty"))).toBe(text);
    }),
  );
});

test("only what could act on a terminal is escaped", () => {
  expect(safeText("é 写\x1b[2J\u202e")).toBe("é 写\\x1b[2J\\xe2\\x80\\xae");
});

test("a table has one line a row", async () => {
  await fc.assert(
    fc.asyncProperty(fc.array(awkwardText), async (rows) => {
      expect((await formatTable(rows, COLUMNS, { legend: true, width: 30 })).split("\n")).toHaveLength(rows.length + 2);
    }),
    { numRuns: 50 },
  );
});

test("a narrow table drops what matters least, and wide characters stay in line", async () => {
  expect(await formatTable(["写真", "abc"], COLUMNS, { legend: true, width: 20 })).toBe("A     B\n写真  7\nabc   7\n");
});
