import { writeFileSync } from "node:fs";

// The instrumented source imports this file, so it runs inside the product, and on every Node that the product supports.

/** How often each statement, function and side of a branch ran, under Istanbul's names. */
export interface Counts {
  s: number[];
  f: number[];
  b: number[][];
}

const files: Record<string, Counts> = {};
let destination: string | undefined;

/** Gives a function that gives the counters of a source file. They are written to `folder` when the process exits. */
export function countersOf(folder: string, file: string, statements: number, functions: number, branches: number[]) {
  if (destination === undefined) process.on("exit", writeCounts);
  destination = folder;
  const zeros = (length: number): number[] => new Array(length).fill(0);
  files[file] ??= { s: zeros(statements), f: zeros(functions), b: branches.map(zeros) };
  const counts = files[file];
  return () => counts;
}

export function writeCounts(): void {
  if (destination === undefined) return;
  try {
    // PIDs repeat across namespaces and guests.
    writeFileSync(`${destination}/${Date.now()}-${Math.random()}.json`, JSON.stringify(files));
  } catch {
    // A process that cannot write there must still behave as it does without coverage.
  }
}
