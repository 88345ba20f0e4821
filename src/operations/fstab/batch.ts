import { StcError, withPrefix } from "../../base/error.ts";
import { eventually } from "../../base/eventually.ts";
import { limitTo, MAX_JOBS } from "../../base/limit.ts";
import type { Context, Reporter } from "../../jobs/context.ts";
import { readMounts, rereadMounts } from "../../jobs/read-mounts.ts";
import { failure, type Outcome } from "../../mounts/outcome.ts";
import { isBackgroundNfs, mayFail, modernSpelling, wantsAutomount } from "../../mounts/plan/fstab-options.ts";
import { attempt } from "../../probe/files.ts";
import { ANSWER_MILLISECONDS } from "../../probe/health.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import { isAbsent } from "../../probe/source.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { hasOption } from "../../systemd/unit/mount-options.ts";
import type { EntryDependencies, Relation } from "./dependencies.ts";
import { mountEntry, type Overrides } from "./entry.ts";
import type { MountableEntry } from "./table.ts";

export interface EntryResult {
  readonly entry: MountableEntry;
  readonly outcome: Outcome;
  /** The length of the longest chain of entries that it waited for. */
  readonly depth: number;
}

/** Mounts entries of one table. Each waits only for those that it depends on, so a slow one holds up no other. */
export class EntryBatch {
  private readonly results = new Map<MountableEntry, Promise<EntryResult>>();
  private readonly waitsFor = new Map<MountableEntry, Set<MountableEntry>>();
  private readonly limit = limitTo(MAX_JOBS);
  private readonly initialMounts: SystemMounts;

  /** `chosen` are the entries that were asked for. With `isSingle`, that is one, by name, and its nofail does not count. */
  constructor(
    private readonly context: Context,
    private readonly dependencies: EntryDependencies,
    private readonly chosen: ReadonlySet<MountableEntry>,
    private readonly overrides: Overrides,
    private readonly isSingle: boolean,
  ) {
    this.initialMounts = readMounts(context);
  }

  /** Mounts the chosen entries, and those that they require or want. Earlier results never depend on later ones. */
  async run(): Promise<EntryResult[]> {
    const awaited = new Set(
      [...this.chosen].flatMap((entry) => [...this.dependencies.of(entry, this.initialMounts.table).keys()]),
    );
    await Promise.all([...this.chosen].map((entry) => this.start(entry, awaited.has(entry))));
    const results = await Promise.all(this.results.values());
    return results.sort((one, other) => one.depth - other.depth || one.entry.line - other.entry.line);
  }

  private start(entry: MountableEntry, isAwaited: boolean): Promise<EntryResult> {
    const context = { ...this.context, block: this.context.block || isAwaited };
    // The work begins after this entry is in the map, so that a cycle cannot start it twice.
    const result = this.results.get(entry) ?? Promise.resolve().then(() => this.mountAfterDependencies(context, entry));
    this.results.set(entry, result);
    return result;
  }

  private async mountAfterDependencies(context: Context, entry: MountableEntry): Promise<EntryResult> {
    const { what, where, type } = entry;
    const skipped = { what, where, type, units: [], changed: false, state: "skipped" } as const;
    const options = entry.options.map(modernSpelling);
    const isNamed = this.isSingle && this.chosen.has(entry);
    const inBackground = !isNamed && isBackgroundNfs(type, options);
    const isOptional = !isNamed && (inBackground || mayFail(options));
    const overrides = this.isSingle && !isNamed ? { options: [] } : this.overrides;
    const warn: Reporter["warn"] = (text, details) =>
      context.report.warn(`${entry.file}:${entry.line}: ${text}`, details);
    const report = { ...context.report, warn };
    const done = new Map<MountableEntry, EntryResult | undefined>();
    const result = (outcome: Outcome): EntryResult => {
      const depths = [...done.values()].map((lower) => (lower ? lower.depth + 1 : 0));
      return { entry, outcome, depth: depths.reduce((most, depth) => Math.max(most, depth), 0) };
    };
    try {
      const systemMounts = await this.awaitDependencies(entry, done);
      const waits = overrides.automount || wantsAutomount(options) || hasOption(options, "x-systemd.device-timeout");
      if (isOptional && !waits && (await isAbsent(what))) return result(skipped);
      const mount = (step: Context): Promise<Outcome> =>
        this.limit(() =>
          mountEntry({ ...step, report }, entry, overrides, overrides.replace ? readMounts(step) : systemMounts),
        );
      return result(
        await (inBackground && context.block && !context.dryRun ? mountInBackground(context, mount) : mount(context)),
      );
    } catch (cause) {
      const error = withPrefix(`${entry.file}:${entry.line}`, cause);
      if (!isOptional || context.signal.aborted) return result(failure(error, skipped));
      context.report.warn(error.message, error.details);
      return result(skipped);
    }
  }

  /** Fills `done`, and gives the mounts as they are afterwards. Throws if a required entry is not mounted. */
  private async awaitDependencies(
    entry: MountableEntry,
    done: Map<MountableEntry, EntryResult | undefined>,
  ): Promise<SystemMounts> {
    const refuse = (cause: string): StcError =>
      new StcError("failed", `cannot mount ${entry.what} at ${entry.where}: ${cause}`);
    for (let systemMounts = this.initialMounts; ; systemMounts = await rereadMounts(this.context)) {
      const next = [...this.dependencies.of(entry, systemMounts.table)].filter(
        ([other, relation]) => !done.has(other) && this.takesPart(other, relation, systemMounts),
      );
      if (next.length === 0) return systemMounts;
      const waits = next.map(async ([other, relation]) => {
        if (this.leadsTo(other, entry)) {
          const cycle = `it and ${other.where} (line ${other.line}) wait for each other`;
          if (relation === "requires") throw refuse(cycle);
          this.context.report.warn(`${entry.file}:${entry.line}: ${cycle}, so it goes first`);
          return void done.set(other, undefined);
        }
        this.waitsFor.set(entry, (this.waitsFor.get(entry) ?? new Set()).add(other));
        const lower = await this.start(other, true);
        done.set(other, lower);
        if (relation === "requires" && /failed|skipped|queued/.test(lower.outcome.state) && this.isBlocking(lower))
          throw refuse(`it needs ${other.where}, which is not mounted`);
      });
      const rejected = (await Promise.allSettled(waits)).find((wait) => wait.status === "rejected");
      if (rejected) throw rejected.reason;
    }
  }

  /** With --no-block an entry is queued by request. It is not one that something waits for, unless a new symlink says so. */
  private isBlocking({ outcome }: EntryResult): boolean {
    return this.context.block || outcome.state !== "queued";
  }

  /** An entry that was not asked for is mounted if another requires or wants it, as systemd would do. */
  private takesPart(other: MountableEntry, relation: Relation, { table }: SystemMounts): boolean {
    if (this.chosen.has(other) || this.results.has(other)) return true;
    return relation !== "after" && !table.has(attempt(() => resolvePath(other.where, table)) ?? other.where);
  }

  private leadsTo(from: MountableEntry, to: MountableEntry): boolean {
    const reached = new Set([from]);
    for (const entry of reached) for (const next of this.waitsFor.get(entry) ?? []) reached.add(next);
    return reached.has(to);
  }
}

/** NFS's bg: a server that answers soon is waited for, and otherwise the job stays with systemd, which goes on trying. */
async function mountInBackground(context: Context, mount: (context: Context) => Promise<Outcome>): Promise<Outcome> {
  const queued = await mount({ ...context, block: false });
  const hasEnded = async (): Promise<boolean> =>
    context.signal.aborted || (await context.manager.listUnitsByNames(queued.units)).every(({ job }) => job === 0);
  if (!(await eventually(hasEnded, ANSWER_MILLISECONDS))) return { ...queued, state: "queued" };
  // The second call checks the mount, or repeats the failure and explains it.
  const outcome = await mount(context);
  return { ...outcome, changed: queued.changed || outcome.changed };
}
