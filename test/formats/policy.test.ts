import { expect, test } from "vitest";
import { StcError } from "../../src/base/error.ts";
import { globPattern } from "../../src/base/glob.ts";
import { parseFilter, parsePolicy } from "../../src/formats/image/policy.ts";
import { parseOsRelease } from "../../src/images/inspect.ts";
import { awkwardText, damaged, fc, outcomes } from "../property.ts";

test.each([
  ["root=verity+signed", "root", "verity signed"],
  ["root=verity", "home", "unused absent"],
  ["root=verity:=encrypted", "home", "encrypted"],
  ["root=erofs", "root", "erofs signed verity encrypted unprotected unused absent"],
  ["~", "usr", "absent"],
])("%s for %s", (policy, designator, flags) => {
  expect([...parsePolicy(policy)(designator)].join(" ")).toBe(flags);
});

test.each(["rot=open", "root=verty", "root", "root=open:root=absent"])("%s is refused", (policy) => {
  expect(() => parsePolicy(policy)).toThrow(StcError);
});

test("a filter is a glob for one designator", () => {
  const filter = parseFilter("root=OS-[!a-c]?*");
  expect([filter("root", "OS-d1"), filter("root", "OS-b1"), filter("root", "OS-d"), filter("usr", "x")]).toEqual([
    true,
    false,
    false,
    true,
  ]);
});

test("any text matches itself once it is escaped, and is a policy or a foreseen error", () => {
  fc.assert(
    fc.property(awkwardText, (text) => {
      expect(globPattern(text.replace(/./gsu, "\\$&")).test(text)).toBe(true);
      for (const parse of [parsePolicy, parseFilter, globPattern, parseOsRelease]) {
        try {
          parse(text);
        } catch (error) {
          expect(error).toBeInstanceOf(StcError);
        }
      }
    }),
  );
});

const rules = fc.dictionary(
  fc.constantFrom("root", "usr", "home", "esp"),
  fc.subarray(["signed", "verity", "encrypted", "unprotected", "unused", "absent"], { minLength: 1 }),
  { minKeys: 1 },
);
const spell = (policy) =>
  Object.entries(policy)
    .map(([name, flags]) => `${name}=${flags.join("+")}`)
    .join(":");

test("each partition gets its own rule, and one without a rule is ignored", () => {
  fc.assert(
    fc.property(rules, fc.constantFrom("root", "usr", "srv"), (policy, name) => {
      expect([...parsePolicy(spell(policy))(name)]).toEqual(policy[name] ?? ["unused", "absent"]);
    }),
  );
});

test("a damaged policy is a policy or a foreseen error", () => {
  const { accepted, refused } = outcomes(damaged(rules.map(spell)), parsePolicy, StcError);
  expect(Math.min(accepted, refused)).toBeGreaterThan(50);
});
