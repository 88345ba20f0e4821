import { expect, test } from "vitest";
import { guest } from "../guest/guest.ts";
import type { Scenario } from "./scenarios.ts";
import { sweep } from "./sweep.ts";

// docs/testing.md describes these settings.
const { SEED = "1", SWEEP } = process.env;

/** One test for each scenario. They are spread over several files so that each guest gets some. */
export function testSweeps(scenarios: readonly Scenario[]): void {
  test.for(scenarios)(
    "$name loses nothing when it is killed, hung up on or fails",
    { timeout: 0 },
    async (scenario) => {
      const seed = SWEEP === "all" ? undefined : Number(SEED) + scenario.name.length;
      const { steps, points, findings } = await sweep(guest, scenario, seed);

      if (SWEEP === "all")
        console.log(`${scenario.name}: ${steps} steps, ${points} points, ${findings.length} findings`);
      expect(findings.length, `\n\n${findings.join("\n\n")}\n\n`).toBe(0);
    },
  );
}
