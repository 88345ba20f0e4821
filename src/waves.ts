import { StcError } from "./error.ts";

/** Sorts mount points into waves, each after those that the map lists for it. Paths that are no key do not count. */
export function inWaves(before: ReadonlyMap<string, readonly string[]>): string[][] {
  const left = new Map(before);
  const waves: string[][] = [];
  while (left.size > 0) {
    const ready = [...left].filter(([, others]) => !others.some((other) => left.has(other))).map(([where]) => where);
    if (ready.length === 0) throw new StcError("these mounts depend on each other", { details: [...left.keys()] });
    for (const where of ready) left.delete(where);
    waves.push(ready);
  }
  return waves;
}
