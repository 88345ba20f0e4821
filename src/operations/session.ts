import { type Host, isLocal } from "../manager/host.ts";
import { Interrupted, type Job } from "../manager/jobs.ts";
import { Manager } from "../manager/manager.ts";
import { Attachments } from "../probe/attachments.ts";
import { MountTable } from "../probe/mount-table.ts";
import { readMountinfo } from "../probe/mountinfo.ts";
import { unescapePath } from "../unit/name.ts";

/** How an operation speaks while it runs. Its result is its return value. */
export interface Reporter {
  warn(text: string, details?: readonly string[]): void;
  /** Something that is worth knowing, and is no cause for concern. */
  notice(text: string): void;
  /** What we wait for now. It is worth showing only if the wait goes on. */
  waiting(text: string): void;
  /** Leaves the terminal to a program that asks the user. */
  prompting<Answer>(ask: () => Promise<Answer>): Promise<Answer>;
}

export interface SessionOptions {
  readonly host: Host;
  readonly askPassword: boolean;
  /** Whether to wait for jobs. */
  readonly block: boolean;
  readonly dryRun: boolean;
  /** Aborts on Ctrl-C. */
  readonly signal: AbortSignal;
  readonly report: Reporter;
}

/** What the operations of one command share. The manager is not contacted before the first call. */
export interface Session extends SessionOptions {
  readonly manager: Manager;
  readonly local: boolean;
}

export function openSession(options: SessionOptions): Session {
  return { ...options, manager: new Manager(options.host, options.askPassword), local: isLocal(options.host) };
}

/**
 * Ends a wait at an interrupt, whatever it is for, as long as the manager has been asked for no change. After that, the
 * work itself must end, since it has something to undo.
 */
export function untilInterrupted<Result>({ signal, manager }: Session, work: Promise<Result>): Promise<Result> {
  return new Promise((resolve, reject) => {
    signal.addEventListener("abort", () => manager.hasChanged || reject(new Interrupted()));
    work.then(resolve, reject);
  });
}

/** What is mounted now. Of another machine we see nothing: there the manager's units are the only truth. */
export function look({ local, host }: Session): Attachments {
  return local
    ? new Attachments(new MountTable(readMountinfo()), host.scope)
    : new Attachments(new MountTable([]), undefined);
}

/** Whether an idle autofs is one that this session's manager should have an active unit for. */
export function isSystemdAutomount({ host }: Session, where: string, table: MountTable): boolean {
  return host.scope === "system" && table.isIdle(where) && table.entriesAt(where)[0]?.source === "systemd-1";
}

interface SharedLook {
  pending: Promise<Attachments> | undefined;
  /** The time before which the mount table is not read again. */
  notBefore: number;
}

const sharedLooks = new WeakMap<Manager, SharedLook>();

/**
 * What is mounted at some moment after this call. Mounts of a batch that ask together share one reading, and readings
 * are spaced so that they take at most a fifth of the time. Otherwise a batch's work would grow with its square.
 */
export function nextLook(session: Session): Promise<Attachments> {
  const shared = sharedLooks.get(session.manager) ?? { pending: undefined, notBefore: 0 };
  sharedLooks.set(session.manager, shared);
  const read = (): Attachments => {
    shared.pending = undefined;
    const start = Date.now();
    const seen = look(session);
    shared.notBefore = start + 5 * (Date.now() - start);
    return seen;
  };
  const pause = Math.min(shared.notBefore - Date.now(), 2000);
  shared.pending ??= new Promise((go) => (pause > 0 ? setTimeout(go, pause) : setImmediate(go))).then(read);
  return shared.pending;
}

/** The same session for undoing: it waits for its jobs, and the Ctrl-C that led here does not stop it. */
export function forCleanUp(session: Session): Session {
  return { ...session, block: true, signal: new AbortController().signal };
}

/** Waits for a job, and reports which of `related` (or the job itself) holds it up. */
export function awaitJob(session: Session, id: number, related: readonly string[] = []): Promise<string> {
  const onPoll = (jobs: readonly Job[]): void => {
    const running = jobs.find((job) => job.state === "running" && related.includes(job.unit));
    const job = running ?? jobs.find((job) => job.id === id);
    if (job) session.report.waiting(describeJob(job));
  };
  return session.manager.jobs.wait(id, { signal: session.signal, onPoll });
}

function describeJob({ unit, type, state }: Job): string {
  const [, prefix = "", escaped = "", suffix] = /^(systemd-fsck@|stc-\w+-)?(.*)\.(\w+)$/.exec(unit) ?? [];
  const path = unescapePath(escaped);
  if (state !== "running") return `Waiting for the jobs ahead of ${unit}`;
  if (suffix === "device") return `Waiting for the device ${path}`;
  if (suffix === "mount") return type === "stop" ? `Flushing and unmounting ${path}` : `Mounting ${path}`;
  if (prefix.includes("fsck") && type !== "stop") return `Checking the file system (fsck) for ${path}`;
  if (prefix === "stc-luks-") return `${type === "stop" ? "Locking" : "Unlocking"} ${path.slice(1)}`;
  return prefix === "stc-wait-" ? `Waiting for the device of ${path}` : `Waiting for ${unit}`;
}
