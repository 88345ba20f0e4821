import { expect, test } from "vitest";
import { type Stack, stacksOf } from "../boots/stacks.ts";
import { guest } from "./guest.ts";

// docs/testing.md describes these settings.
const { SEED = "1", BOOTS = "1" } = process.env;
const STACKS = 10;

const seeds = Array.from({ length: Number(BOOTS) }, (_, index) => Number(SEED) + index);

test.for(seeds)("the boot does what the commands did, SEED=%i", { timeout: 900_000 }, async (seed) => {
  const stacks = stacksOf(seed, STACKS);
  const log: string[] = [];
  const commands = new Map<Stack, string>();
  let refused = 0;
  await guest.sh("begin_boots");
  for (const stack of stacks) {
    const source = await guest.sh(stack.build);
    const command = ["stc-mount", ...(stack.isKept ? ["--persist"] : []), ...stack.flags, source, stack.where].join(
      " ",
    );
    const accepted = await runWithCures(command, log);
    if (accepted !== command || log.at(-2)?.startsWith("# cure")) refused++;
    commands.set(stack, accepted);
    await guest.sh(`echo late >${stack.where}/late`);
  }
  const present = stacks.filter(({ isLoose }) => !isLoose);
  const describe = () => guest.sh(present.map(({ where }) => `echo ${where} $(describe_place ${where})`).join("\n"));
  const before = await describe();
  const context = () => guest.sh("cat /etc/fstab /etc/crypttab || true").then((tables) => [...log, tables].join("\n"));
  expect(await guest.sh("stc verify 2>&1 | grep -E 'cycle|could not mount|network' || true"), await context()).toBe("");

  await guest.sh(stacks.some(({ isLoose }) => isLoose) ? "mv /work/loose.disk /work/away.disk" : "true");
  await guest.reboot();

  for (const stack of stacks.filter(({ isKept }) => !isKept))
    await guest.sh(`mounted ${stack.where} || armed ${stack.where} || ${commands.get(stack)}`);
  expect(await describe(), await context()).toBe(before);
  expect(await guest.sh("disorder"), await context()).toBe("");
  const { troubles } = JSON.parse((await guest.run("stc check --json=short")).stdout);
  expect(
    troubles.map(({ where }) => where),
    JSON.stringify(troubles),
  ).toEqual(stacks.flatMap(({ isLoose, where }) => (isLoose ? where : [])));
  // Refusing everything would not get this far, since each command has to succeed once its remedy is followed.
  const kept = stacks.filter(({ isKept }) => isKept).length;
  console.log(
    `SEED=${seed}: ${kept} kept, ${refused} of them after a refusal and its cure, ${STACKS - kept} transient`,
  );

  await guest.sh(`
    stc-umount --forget -R /mnt
    cmp /work/fstab /etc/fstab
    not grep -s x-stc /etc/crypttab
  `);
});

/** Runs a command, and after each refusal the command that its remedy gives. Gives the command that has succeeded. */
async function runWithCures(given: string, log: string[]): Promise<string> {
  let command = given;
  for (let tries = 0; tries < 5; tries++) {
    const { status, stderr } = await guest.run(command);
    log.push(command);
    if (status === 0) return command;
    const [, cure] = /the boot could not mount it[\s\S]*(?:with|copy): (.*)$/.exec(stderr) ?? [];
    if (cure === undefined) throw new Error(`${log.join("\n")}\n${stderr}`);
    log.push(`# cure: ${cure}`);
    await guest.sh(cure);
    const [, original, copy] = /^install .* (\S+) (\S+)$/.exec(cure) ?? [];
    if (original) command = command.replace(original, copy);
  }
  throw new Error(`the cures do not help:\n${log.join("\n")}`);
}
