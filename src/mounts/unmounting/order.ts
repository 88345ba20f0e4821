import { StcError } from "../../base/error.ts";

/** Sorts mount points into groups, so that each comes after those of the map's keys that the map lists for it. */
export function inStopOrder(before: ReadonlyMap<string, readonly string[]>): string[][] {
  const left = new Map(before);
  const steps: string[][] = [];
  while (left.size > 0) {
    const ready = [...left].filter(([, others]) => !others.some((other) => left.has(other))).map(([where]) => where);
    if (ready.length === 0)
      throw new StcError("conflict", "these mounts depend on each other", { details: [...left.keys()] });
    for (const where of ready) left.delete(where);
    steps.push(ready);
  }
  return steps;
}
