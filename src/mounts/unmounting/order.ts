import { StcError } from "../../base/error.ts";

/**
 * Sorts mount points into steps. Those of one step can be unmounted together, once the earlier steps are done.
 * `dependents` has each mount point that is to go, with the mounts that must go before it, such as those below it.
 * A dependent that is not a key itself is not being unmounted, and is not waited for.
 */
export function inStopOrder(dependents: ReadonlyMap<string, readonly string[]>): string[][] {
  const left = new Map(dependents);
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
