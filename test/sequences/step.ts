import fc from "fast-check";
import type { Sequence } from "./sequence.ts";
import type { State } from "./state.ts";
import { PLACES } from "./world.ts";

export interface Step {
  /** A step is passed over in a state where it would meet nothing, so that those which run act on each other. */
  fits(state: State): boolean;
  run(sequence: Sequence): Promise<void>;
}

/** True in this share of the cases. It shrinks to false. */
export function chance(percent: number): fc.Arbitrary<boolean> {
  return fc.integer({ min: 0, max: 99 }).map((number) => number >= 100 - percent);
}

/** A value in this share of the cases. It shrinks to undefined. */
export function sometimes<Value>(percent: number, value: fc.Arbitrary<Value>): fc.Arbitrary<Value | undefined> {
  return fc.tuple(chance(percent), value).map(([isGiven, given]) => (isGiven ? given : undefined));
}

export const place = fc.constantFrom(...PLACES);

/** The words whose condition holds. */
export function flags(conditions: Record<string, unknown>): string[] {
  return Object.keys(conditions).filter((word) => conditions[word]);
}
