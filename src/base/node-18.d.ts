// tsconfig.json stops at ES2022 so that nothing newer than Node 18 compiles. Node 18 has this method of ES2023.

interface ReadonlyArray<T> {
  findLast(predicate: (value: T) => unknown): T | undefined;
}

interface Array<T> {
  findLast(predicate: (value: T) => unknown): T | undefined;
}
