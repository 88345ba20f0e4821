/** Runs a task once fewer than a fixed number of others are running. */
export type Limit = <Result>(task: () => Promise<Result>) => Promise<Result>;

/** How many mounts or unmounts of one batch have a job with the manager at a time. */
export const MAX_JOBS = 64;

export function limitTo(count: number): Limit {
  const queue: (() => void)[] = [];
  let running = 0;
  return async (task) => {
    if (running < count) running++;
    else await new Promise<void>((start) => queue.push(start));
    try {
      return await task();
    } finally {
      const next = queue.shift();
      if (next) next();
      else running--;
    }
  };
}
