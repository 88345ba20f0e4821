import { expect, test } from "vitest";
import { describeFinding, Tally } from "../sequences/report.ts";
import { search } from "../sequences/search.ts";
import { Sequence } from "../sequences/sequence.ts";
import { guest } from "./guest.ts";

// docs/testing.md describes these settings.
const { SEED = "1", SEQUENCES = "4", RELEASE, KEEP_GOING, SHRINK_SECONDS = KEEP_GOING ? "0" : "180" } = process.env;

test("generated sequences of commands keep the rules", { timeout: 0 }, async () => {
  const tally = new Tally();
  const shrinkSeconds = Number(SHRINK_SECONDS);

  for (let seed = Number(SEED); seed < Number(SEED) + Number(SEQUENCES); seed++) {
    const { counts, findings, shrunk } = await search({
      seed,
      begin: () => Sequence.begin(guest, RELEASE && `/share/releases/${RELEASE}/bin`),
      shrinks: (finding) => !KEEP_GOING || (shrinkSeconds > 0 && !tally.has(finding)),
      shrinkSeconds,
    });
    // A long run shows what it finds as it goes.
    const news = KEEP_GOING ? (shrunk ? [shrunk] : findings.filter((finding) => !tally.has(finding))) : [];
    for (const finding of news) console.log(describeFinding(seed, finding));
    tally.add(seed, counts, findings, shrunk);
    if (KEEP_GOING) console.log(`After SEED=${seed}: ${tally.summary()}`);
    else if (shrunk) break;
  }

  const violations = tally.violations();
  expect(violations.length, `\n\n${violations.join("\n\n")}\n\n`).toBe(0);
});
