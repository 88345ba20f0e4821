import fc from "fast-check";
import { OTHER_STEPS } from "./other-steps.ts";
import type { Violation } from "./rules.ts";
import type { Finding, Sequence } from "./sequence.ts";
import { STC_STEPS } from "./stc-steps.ts";
import type { Step } from "./step.ts";

const STEPS = 12;

/** The model of fast-check is the observed state. Nothing here computes what stc should do. */
interface Model {
  readonly sequence: Sequence;
  readonly isOver: () => boolean;
}

function asCommand(step: Step): fc.AsyncCommand<Model, Sequence> {
  return {
    check: ({ sequence, isOver }) => sequence.counts.steps < STEPS && !isOver() && step.fits(sequence.state),
    async run(_model, sequence) {
      sequence.counts.steps++;
      await step.run(sequence);
    },
  };
}

// The length is drawn evenly up to the limit, and most steps do not fit. So the limit is far above STEPS.
const commands = fc.commands([fc.oneof(...STC_STEPS, ...OTHER_STEPS).map(asCommand)], {
  maxCommands: 1000,
  size: "max",
});

export function kindOf({ rule, summary }: Violation): string {
  return `rule ${rule}: ${summary}`;
}

export interface Search {
  readonly seed: number;
  readonly begin: () => Promise<Sequence>;
  /** Whether a violation ends the sequence, which is then shrunk. */
  readonly shrinks: (finding: Finding) => boolean;
  readonly shrinkSeconds: number;
}

/** Runs the sequence of a seed. `shrunk` is the shortest way that was found to the violation which has ended it. */
export async function search({ seed, begin, shrinks, shrinkSeconds }: Search) {
  let first: Sequence | undefined;
  let shrunk: Finding | undefined;
  let deadline = Number.POSITIVE_INFINITY;
  let fault: unknown;

  async function holds(steps: Iterable<fc.AsyncCommand<Model, Sequence>>): Promise<boolean> {
    const sequence = await begin();
    first ??= sequence;
    const found = () => sequence.findings.find((one) => (shrunk ? kindOf(one) === kindOf(shrunk) : shrinks(one)));
    const model = { sequence, isOver: () => found() !== undefined };
    await fc.asyncModelRun(() => ({ model, real: sequence }), steps);
    if (!found()) await sequence.end();
    if (!found()) return true;
    if (!shrunk) deadline = Date.now() + shrinkSeconds * 1000;
    shrunk = found();
    return false;
  }

  // fast-check's own time limit would leave a sequence running in the guest. It would also shrink a fault of the bed.
  const property = fc.asyncProperty(commands, async (steps) => {
    if (fault || Date.now() > deadline) return true;
    return holds(steps).catch((error: unknown) => {
      fault = error;
      return true;
    });
  });
  await fc.check(property, { seed, numRuns: 1, unbiased: true });
  if (!first || (fault && !shrunk)) throw new Error(`the sequence of SEED=${seed} broke off`, { cause: fault });
  return { counts: first.counts, findings: first.findings, shrunk };
}
