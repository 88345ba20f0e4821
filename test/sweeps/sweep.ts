import { isDeepStrictEqual } from "node:util";
import fc from "fast-check";
import { type Bed, dedent } from "../beds/bed.ts";
import { changesBetween } from "../sequences/changes.ts";
import { judgeDeath, judgeRun, type Run, type Violation } from "../sequences/rules.ts";
import { Sequence } from "../sequences/sequence.ts";
import type { State } from "../sequences/state.ts";
import type { Scenario } from "./scenarios.ts";

const DISTURBANCES = ["kill", "hangup", "fail"] as const;

type Point = readonly [how: (typeof DISTURBANCES)[number], step: number];

/** Where an undisturbed run ends. */
interface Ending {
  readonly state: State;
  readonly beside: string;
}

/**
 * Disturbs a command at its steps: at all of them in each way, or with a `seed` at one for each way. After each, it
 * checks the rules, runs the command again, and compares with an undisturbed run. Gives what it has found, as text.
 */
export async function sweep(bed: Bed, scenario: Scenario, seed: number | undefined) {
  let sequence = await begin(bed, scenario);
  const undisturbed = await sequence.run({ ...scenario.command, wrapper: "cut_at none 0" });
  if (undisturbed.status !== 0) throw new Error(`the undisturbed run fails:\n${sequence.script.join("\n")}`);
  const ending = { state: sequence.state, beside: await bed.sh("beside_the_state") };
  const steps = (await bed.sh("cat /dev/shm/steps")).split("\n");

  const points = DISTURBANCES.flatMap((how, index) => {
    const all = steps.map((_name, at): Point => [how, at + 1]);
    return seed === undefined
      ? all
      : fc.sample(fc.constantFrom(...all), { seed: seed + index, numRuns: 1, unbiased: true });
  });
  const findings: string[] = [];
  for (const [how, step] of points) {
    const start = sequence.script.length;
    await sequence.prepare(dedent(scenario.cleanUp), dedent(scenario.prepare ?? ""));
    const violations = await tryPoint(bed, sequence, scenario, [how, step], ending);
    if (violations.length === 0) continue;
    const lines = violations.map(({ rule, summary, details }) =>
      [`rule ${rule}: ${summary}`, ...details].join("\n    "),
    );
    findings.push(
      [`${how} at step ${step} (${steps[step - 1]})`, ...lines, ...sequence.script.slice(start)].join("\n  "),
    );
    sequence = await begin(bed, scenario);
    await sequence.run(scenario.command);
  }
  return { steps: steps.length, points: points.length, findings };
}

async function begin(bed: Bed, { fixture = "", prepare = "" }: Scenario): Promise<Sequence> {
  const sequence = await Sequence.begin(bed);
  await sequence.prepare(fixture, dedent(prepare));
  return sequence;
}

async function tryPoint(
  bed: Bed,
  sequence: Sequence,
  { command }: Scenario,
  [how, step]: Point,
  ending: Ending,
): Promise<Violation[]> {
  const cut = await sequence.run({ ...command, wrapper: `cut_at ${how} ${step}` });
  const judgeCut = (run: Run) => (run.status === 137 && how === "kill" ? judgeDeath(run, ending.state) : judgeRun(run));
  const first = await sequence.violations((after) => judgeCut({ ...cut, after }));

  const again = await sequence.run(command);
  if (again.status !== 0) return [...first, { rule: 9, summary: "the same command fails afterwards", details: [] }];
  const second = await sequence.violations((state) => differences(ending.state, state));
  const beside = await bed.sh("beside_the_state");
  const third: Violation[] =
    beside === ending.beside ? [] : [{ rule: 9, summary: "it ends elsewhere", details: [ending.beside, beside] }];
  return [...first, ...second, ...third];
}

function differences(expected: State, state: State): Violation[] {
  const traces = (one: State): string[] => [...one.traces].sort();
  const details = [
    ...changesBetween(expected, state).map(({ sign, text }) => `${sign} ${text}`),
    ...(isDeepStrictEqual(traces(expected), traces(state)) ? [] : [`- ${traces(expected)}`, `+ ${traces(state)}`]),
  ];
  return details.length > 0 ? [{ rule: 9, summary: "it ends elsewhere", details }] : [];
}
