import { interruption } from "../../base/error.ts";

const POLL_MILLISECONDS = 500;
/** The manager reports every job of the machine, and a program may have calls running all the time. */
const MAX_ENDS = 4096;

/** A row of ListJobs. */
export interface Job {
  readonly id: number;
  readonly unit: string;
  readonly type: string;
  readonly state: string;
}

export interface JobEnd {
  readonly id: number;
  readonly unit: string;
  /** systemd's word (done, failed, dependency, timeout, canceled...), or "unknown" if we missed the end. */
  readonly result: string;
}

export interface WaitOptions {
  readonly signal?: AbortSignal | undefined;
  /** Gets all queued jobs, twice a second. */
  readonly onPoll?: ((jobs: readonly Job[]) => void) | undefined;
}

interface Waiter extends WaitOptions {
  readonly id: number;
  readonly resolve: (result: string) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * Follows jobs to their end. JobRemoved often comes before the reply that names the job, so recent ends are kept.
 * A job may rightly take hours, so there is no time limit: the polling shows that the manager still lives.
 */
export class JobWatcher {
  private readonly ends = new Map<number, JobEnd & { time: number }>();
  private readonly waiters = new Set<Waiter>();
  private readonly signals = new WeakSet<AbortSignal>();
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly listJobs: () => Promise<Job[]>) {}

  wait(id: number, options: WaitOptions = {}): Promise<string> {
    const end = this.ends.get(id);
    if (end) return Promise.resolve(end.result);
    if (options.signal?.aborted) return Promise.reject(interruption());
    return new Promise((resolve, reject) => {
      this.waiters.add({ ...options, id, resolve, reject });
      if (options.signal) this.interruptOn(options.signal);
      this.schedule();
    });
  }

  record(end: JobEnd): void {
    this.ends.set(end.id, { ...end, time: Date.now() });
    for (const oldest of this.ends.keys()) if (this.ends.size <= MAX_ENDS || !this.ends.delete(oldest)) break;
    for (const waiter of this.waiters) if (waiter.id === end.id) this.take(waiter).resolve(end.result);
  }

  /** The newest job of a unit that ended badly since that time. */
  lastFailure(unit: string, since: number): JobEnd | undefined {
    return [...this.ends.values()].findLast((end) => end.unit === unit && end.result !== "done" && end.time >= since);
  }

  /** For when nothing waits. A manager that is started anew gives out the same job numbers again. */
  reset(): void {
    this.ends.clear();
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  private interruptOn(signal: AbortSignal): void {
    if (this.signals.has(signal)) return;
    this.signals.add(signal);
    signal.addEventListener("abort", () => {
      for (const waiter of this.waiters) if (waiter.signal === signal) this.take(waiter).reject(interruption());
    });
  }

  private schedule(): void {
    this.timer ??= setTimeout(() => void this.poll(), POLL_MILLISECONDS);
  }

  private async poll(): Promise<void> {
    // Only these jobs are sure to be older than the answer.
    const asked = [...this.waiters];
    try {
      const jobs = asked.length > 0 ? await this.listJobs() : [];
      const queued = new Set(jobs.map((job) => job.id));
      for (const waiter of asked.filter((waiter) => this.waiters.has(waiter))) {
        if (queued.has(waiter.id)) waiter.onPoll?.(jobs);
        else this.take(waiter).resolve("unknown");
      }
    } catch (error) {
      for (const waiter of asked) this.take(waiter).reject(error);
    }
    this.timer = undefined;
    if (this.waiters.size > 0) this.schedule();
  }

  private take(waiter: Waiter): Waiter {
    this.waiters.delete(waiter);
    return waiter;
  }
}
