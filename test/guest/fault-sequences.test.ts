import fc from "fast-check";
import { expect, test } from "vitest";
import { guest } from "./guest.ts";

// Random faults and repairs on several mounts at once. Nothing here predicts what a step does: after each, the observer
// tries to read and write every mount, and stc check must say the same.

const { SEED = "1", SEQUENCES = "2" } = process.env;
const STEPS = 10;

/** What has been done to a mount and not been taken back, so that a step is chosen only where it can be done. */
interface Wear {
  pulled: number;
  isServerAway: boolean;
  works: boolean;
}

const DISKS = { ext4: 1, fat: 1, xfs: 1, volume: 1, raid: 2 };

const world = fc.tuple(
  fc.shuffledSubarray([...Object.keys(DISKS), "smb", "nfs"], { minLength: 3, maxLength: 3 }),
  fc.array(fc.constantFrom("", "--persist"), { minLength: 3, maxLength: 3 }),
  fc.array(fc.nat(), { minLength: STEPS, maxLength: STEPS }),
);

/** Each step that a mount can take now: its script, and how that changes its wear. */
function stepsOf(kind: string, { pulled, isServerAway, works }: Wear): [string, Partial<Wear>][] {
  const disks = DISKS[kind] ?? 0;
  const steps: [unknown, string, Partial<Wear>][] = [
    [disks > 0 && pulled === 0, `pull_kind ${kind}`, { pulled: disks }],
    [disks > 1 && pulled === 0, `pull_kind ${kind} 1`, { pulled: 1 }],
    [pulled > 0, `plug_kind ${kind}`, { pulled: 0 }],
    [disks > 0 && works, `damage_kind ${kind}`, {}],
    [disks > 0 && works && pulled === 0, `pull_in_use ${kind}; end_busy_processes`, { pulled: disks }],
    [disks === 0 && !isServerAway, `stop_server_of ${kind}`, { isServerAway: true }],
    [isServerAway, `start_server_of ${kind}; await works ${kind}`, { isServerAway: false }],
    [pulled === 0, `stc restart /mnt/${kind} || test $? = 1`, {}],
  ];
  return steps.flatMap(([fits, script, change]) => (fits ? [[script, change]] : []));
}

const seeds = Array.from({ length: Number(SEQUENCES) }, (_, index) => Number(SEED) + index);

test.for(seeds)("stc check agrees with reading and writing after each fault, SEED=%i", { timeout: 0 }, async (seed) => {
  const [[kinds, flags, choices]] = fc.sample(world, { seed, numRuns: 1, unbiased: true });
  const wear = new Map(kinds.map((kind) => [kind, { pulled: 0, isServerAway: false, works: true }]));
  const script = ["expect_faults", ...kinds.map((kind, index) => `mount_kind ${kind} ${flags[index]}`)];
  await guest.sh(script.join("\n"));

  for (const choice of choices) {
    const steps = kinds.flatMap((kind) => stepsOf(kind, wear.get(kind)).map((step) => [kind, ...step] as const));
    const [kind, step, change] = steps[choice % steps.length];
    script.push(step);
    Object.assign(wear.get(kind), change);

    const output = await guest.sh(`
      { ${step}; } >&2
      await no_jobs
      stc check --json=short ${kinds.map((one) => `/mnt/${one}`).join(" ")} || test $? -le 2
      for kind in ${kinds.join(" ")}; do works $kind && echo works || echo fails; done
      grep -c '\\[[U_]*_[U_]*\\]' /proc/mdstat || true
    `);
    const [report, ...found] = output.split("\n");
    const { troubles } = JSON.parse(report);
    const has = (one, test) => troubles.some((trouble) => trouble.where === `/mnt/${one}` && test(trouble));
    const told = kinds.map((one) => (has(one, ({ severity }) => severity === "critical") ? "fails" : "works"));
    const context = `${script.join("\n")}\n${report}`;
    expect(told, context).toEqual(found.slice(0, kinds.length));
    if (found[kinds.indexOf("raid")] === "works")
      expect(
        has("raid", ({ code }) => code === "degraded"),
        context,
      ).toBe(found.at(-1) !== "0");
    for (const [index, one] of kinds.entries()) wear.get(one).works = found[index] === "works";
  }
});
