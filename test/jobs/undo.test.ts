import { expect, test } from "vitest";
import { StcError } from "../../src/base/error.ts";
import { allOrNothing, record, undoAll } from "../../src/jobs/undo.ts";

/** A context whose `log` gets each inverse that runs, and each warning. */
function newContext() {
  const log = [];
  const context = { undo: [], announcements: [], manager: {}, report: { warn: (text) => log.push(text) } };
  const change = (step, name) => record(step, async () => log.push(`undid ${name}`));
  return { context, log, change };
}

const fail = async (message) => {
  throw new StcError("failed", message);
};

test("a failure undoes its own steps and those of finished inner work, last first, and no earlier one", async () => {
  const { context, log, change } = newContext();
  change(context, "earlier");

  const work = allOrNothing(context, async (step) => {
    change(step, "first");
    await allOrNothing(step, async (inner) => change(inner, "second"));
    await fail("the cause");
  });

  await expect(work).rejects.toThrow("the cause");
  expect(log).toEqual(["undid second", "undid first"]);
  expect(context.undo).toHaveLength(1);
});

test("an inverse that fails is a warning, and hides neither the cause nor the other inverses", async () => {
  const { context, log, change } = newContext();

  const work = allOrNothing(context, async (step) => {
    change(step, "first");
    record(step, () => fail("it is busy"));
    await fail("the cause");
  });

  await expect(work).rejects.toThrow("the cause");
  expect(log).toEqual(["a change could not be undone: it is busy", "undid first"]);
});

test("undoing a success stops at a step that fails, and goes on from there the next time", async () => {
  const { context, log, change } = newContext();
  let isBusy = true;
  change(context, "first");
  record(context, async () => (isBusy ? fail("it is busy") : log.push("undid second")));
  change(context, "third");

  await expect(undoAll(context)).rejects.toThrow("it is busy");
  isBusy = false;
  await undoAll(context);

  expect(log).toEqual(["undid third", "undid second", "undid first"]);
});
