import { RULES } from "./rules.ts";
import { kindOf } from "./search.ts";
import type { Finding, Sequence } from "./sequence.ts";

/** Adds up what the sequences have done, and keeps the shortest way to each kind of violation. */
export class Tally {
  private readonly counts = { sequences: 0, "with violations": 0, steps: 0, commands: 0, successes: 0, refusals: 0 };
  private readonly kinds = new Map<string, { count: number; seed: number; finding: Finding }>();

  has(finding: Finding): boolean {
    return this.kinds.has(kindOf(finding));
  }

  add(seed: number, counts: Sequence["counts"], findings: readonly Finding[], shrunk?: Finding): void {
    this.counts.sequences++;
    if (findings.length > 0) this.counts["with violations"]++;
    for (const key of Object.keys(counts) as (keyof typeof counts)[]) this.counts[key] += counts[key];
    for (const found of findings) {
      const finding = shrunk && kindOf(shrunk) === kindOf(found) ? shrunk : found;
      const known = this.kinds.get(kindOf(finding));
      const best = known && lengthOf(known.finding) <= lengthOf(finding) ? known : { seed, finding };
      this.kinds.set(kindOf(finding), { ...best, count: (known?.count ?? 0) + 1 });
    }
  }

  summary(): string {
    const totals = Object.entries(this.counts).map(([name, count]) => `${name}: ${count}`);
    return [totals.join(", "), ...this.sorted().map(([kind, { count }]) => `${count} of ${kind}`)].join("\n");
  }

  violations(): string[] {
    return this.sorted().map(([, { seed, finding }]) => describeFinding(seed, finding));
  }

  private sorted() {
    return [...this.kinds].sort(([one], [other]) => one.localeCompare(other));
  }
}

/** Text for a guest's shell, which has the functions of test/guest/shell/sequences.sh. */
export function describeFinding(seed: number, { rule, summary, details, script }: Finding): string {
  const verdict = [`Rule ${rule}, "${RULES[rule]}", is broken: ${summary}`, ...details.map((line) => `  ${line}`)];
  return [`# SEED=${seed} SEQUENCES=1`, ...script, ...verdict.map((line) => `# ${line}`)].join("\n");
}

function lengthOf({ script }: Finding): number {
  return script.filter((line) => !line.startsWith(" ")).length;
}
