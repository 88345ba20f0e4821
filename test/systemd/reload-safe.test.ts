import { execFileSync, spawnSync } from "node:child_process";
import { expect, test } from "vitest";
import { throughPrintf } from "../../src/systemd/unit/reload-safe.ts";
import { fc } from "../property.ts";

const word = fc.string({ unit: fc.constantFrom(..."$;'\"`\\%\n *(){}|&#!07né"), maxLength: 8 });

test("a command that is spelled out has no $ or ;, and gets the same words", () => {
  const property = fc.property(fc.array(word, { minLength: 1, maxLength: 20 }), (words) => {
    const [program, ...rest] = throughPrintf(["printf", "%s\\0", ...words]);
    expect(rest.join()).not.toMatch(/[$;]/);
    expect(execFileSync(program, rest, { encoding: "utf8" }).split("\0").slice(0, -1)).toEqual(words);
  });
  fc.assert(property, { numRuns: 60 });
});

test("its exit status is the command's", () => {
  const [program, ...rest] = throughPrintf(["sh", "-c", "exit $1", "sh", "4"]);
  expect(spawnSync(program, rest).status).toBe(4);
});
