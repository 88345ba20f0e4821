import { expect, test } from "vitest";
import { inStopOrder } from "../../src/mounts/unmounting/order.ts";

const order = (dependents: Record<string, string[]>) => inStopOrder(new Map(Object.entries(dependents)));

test.each<[string, Record<string, string[]>, string[][]]>([
  ["nothing takes no step", {}, []],
  ["unrelated mounts go together", { "/a": [], "/b": [] }, [["/a", "/b"]]],
  ["the deepest goes first", { "/a": ["/a/b"], "/a/b": ["/a/b/c"], "/a/b/c": [] }, [["/a/b/c"], ["/a/b"], ["/a"]]],
  [
    "an overlay goes before both layers",
    { "/low": ["/top"], "/up": ["/top"], "/top": [] },
    [["/top"], ["/low", "/up"]],
  ],
  ["each goes as early as it can", { "/a": ["/a/b"], "/a/b": [], "/c": [] }, [["/a/b", "/c"], ["/a"]]],
  ["a dependent that stays is not waited for", { "/a": ["/elsewhere"] }, [["/a"]]],
])("%s", (_name, dependents, steps) => {
  expect(order(dependents)).toEqual(steps);
});

test("mounts that depend on each other are refused, and named", () => {
  expect(() => order({ "/a": ["/b"], "/b": ["/a"], "/free": [] })).toThrow(
    expect.objectContaining({ code: "conflict", details: ["/a", "/b"] }),
  );
});
