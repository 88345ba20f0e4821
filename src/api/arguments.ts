import { StcError } from "../base/error.ts";
import { didYouMean } from "../base/suggest.ts";
import type { OptionKind } from "../operations/mount/options.ts";

// The library's callers may be plain JavaScript, and a mistyped option that is passed over can cost data.

type Kind = OptionKind | "function" | "signal";

const KINDS: Readonly<Record<Kind, readonly [description: string, test: (value: unknown) => boolean]>> = {
  string: ["a string that is not empty", isText],
  boolean: ["a boolean", (value) => typeof value === "boolean"],
  switch: ["a boolean", (value) => typeof value === "boolean"],
  "text or number": [
    "a string that is not empty, or a number that is not negative",
    (value) => isText(value) || (typeof value === "number" && value >= 0),
  ],
  function: ["a function", (value) => typeof value === "function"],
  strings: ["a string or an array of strings", (value) => [value].flat().every((item) => typeof item === "string")],
  signal: ["an AbortSignal", (value) => value instanceof AbortSignal],
};

/** The kind of each option of a call. The type checker sees to it that none is missing. */
export type Shape<Options> = Readonly<Record<keyof Options, Kind>>;

export function checkOptions<Options extends object>(given: Options, shape: Shape<Options>): Options {
  if (typeof given !== "object" || given === null || Array.isArray(given))
    throw new StcError("invalid-argument", "the options must be an object");
  for (const [name, value] of Object.entries(given)) {
    if (!Object.hasOwn(shape, name))
      throw new StcError("invalid-argument", `there is no option ${name}`, {
        remedy: didYouMean(name, Object.keys(shape)),
      });
    const [description, test] = KINDS[shape[name as keyof Options]];
    if (value !== undefined && !test(value))
      throw new StcError("invalid-argument", `the option ${name} must be ${description}`);
  }
  return given;
}

/** One name or several, as an array. */
export function checkNames(given: string | readonly string[], what: string): string[] {
  const names = [given].flat();
  if (names.length === 0 || !names.every(isText))
    throw new StcError("invalid-argument", `${what} must be named by a string that is not empty`);
  return names;
}

function isText(value: unknown): boolean {
  return typeof value === "string" && value !== "";
}
