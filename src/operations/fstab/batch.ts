import { inContext, StcError } from "../../error.ts";
import { limitTo, MAX_JOBS } from "../../limit.ts";
import { isBackgroundNfs, modernSpelling, wantsAutomount } from "../../plan/fstab-options.ts";
import type { Attachments } from "../../probe/attachments.ts";
import { attempt } from "../../probe/files.ts";
import { ANSWER_MILLISECONDS } from "../../probe/health.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import { isAbsent } from "../../probe/source.ts";
import { findOption, hasOption } from "../../unit/mount-options.ts";
import { eventually } from "../eventually.ts";
import { failure, type Outcome } from "../outcome.ts";
import { look, nextLook, type Reporter, type Session } from "../session.ts";
import type { EntryDependencies, Relation } from "./dependencies.ts";
import { mountEntry, type Overrides } from "./entry.ts";
import type { PlacedEntry } from "./table.ts";

export interface EntryResult {
  readonly entry: PlacedEntry;
  readonly outcome: Outcome;
  /** The length of the longest chain of entries that it waited for. */
  readonly depth: number;
}

/** Mounts entries of one table. Each waits only for those that it depends on, so a slow one holds up no other. */
export class EntryBatch {
  private readonly results = new Map<PlacedEntry, Promise<EntryResult>>();
  private readonly waitsFor = new Map<PlacedEntry, Set<PlacedEntry>>();
  private readonly limit = limitTo(MAX_JOBS);
  private readonly firstLook: Attachments;

  /** `chosen` are the entries that were asked for. With `isSingle`, that is one, by name, and its nofail does not count. */
  constructor(
    private readonly session: Session,
    private readonly dependencies: EntryDependencies,
    private readonly chosen: ReadonlySet<PlacedEntry>,
    private readonly overrides: Overrides,
    private readonly isSingle: boolean,
  ) {
    this.firstLook = look(session);
  }

  /** Mounts the chosen entries, and those that they require or want. Earlier results never depend on later ones. */
  async run(): Promise<EntryResult[]> {
    const awaited = new Set(
      [...this.chosen].flatMap((entry) => [...this.dependencies.of(entry, this.firstLook.table).keys()]),
    );
    await Promise.all([...this.chosen].map((entry) => this.start(entry, awaited.has(entry))));
    const results = await Promise.all(this.results.values());
    return results.sort((one, other) => one.depth - other.depth || one.entry.line - other.entry.line);
  }

  private start(entry: PlacedEntry, isAwaited: boolean): Promise<EntryResult> {
    const session = { ...this.session, block: this.session.block || isAwaited };
    // The work begins after this entry is in the map, so that a cycle cannot start it twice.
    const result = this.results.get(entry) ?? Promise.resolve().then(() => this.mountAfterDependencies(session, entry));
    this.results.set(entry, result);
    return result;
  }

  private async mountAfterDependencies(session: Session, entry: PlacedEntry): Promise<EntryResult> {
    const { what, where, type } = entry;
    const skipped = { what, where, type, units: [], changed: false, state: "skipped" } as const;
    const options = entry.options.map(modernSpelling);
    const isNamed = this.isSingle && this.chosen.has(entry);
    const inBackground = !isNamed && isBackgroundNfs(type, options);
    const isOptional = !isNamed && (inBackground || findOption(options, "nofail", "fail") === "nofail");
    const overrides = this.isSingle && !isNamed ? { options: [] } : this.overrides;
    const warn: Reporter["warn"] = (text, details) =>
      session.report.warn(`${entry.file}:${entry.line}: ${text}`, details);
    const report = { ...session.report, warn };
    const done = new Map<PlacedEntry, EntryResult | undefined>();
    const result = (outcome: Outcome): EntryResult => {
      const depths = [...done.values()].map((lower) => (lower ? lower.depth + 1 : 0));
      return { entry, outcome, depth: depths.reduce((most, depth) => Math.max(most, depth), 0) };
    };
    try {
      const seen = await this.awaitDependencies(entry, done);
      const waits = overrides.automount || wantsAutomount(options) || hasOption(options, "x-systemd.device-timeout");
      if (isOptional && !waits && (await isAbsent(what))) return result(skipped);
      const mount = (step: Session): Promise<Outcome> =>
        this.limit(() => mountEntry({ ...step, report }, entry, overrides, seen));
      return result(
        await (inBackground && session.block && !session.dryRun ? mountInBackground(session, mount) : mount(session)),
      );
    } catch (cause) {
      const error = inContext(`${entry.file}:${entry.line}`, cause);
      if (!isOptional || session.signal.aborted) return result(failure(error, skipped));
      session.report.warn(error.message, error.details);
      return result(skipped);
    }
  }

  /** Fills `done`, and gives the mounts as they are afterwards. Throws if a required entry is not mounted. */
  private async awaitDependencies(
    entry: PlacedEntry,
    done: Map<PlacedEntry, EntryResult | undefined>,
  ): Promise<Attachments> {
    const refuse = (cause: string): StcError => new StcError(`cannot mount ${entry.what} at ${entry.where}: ${cause}`);
    for (let seen = this.firstLook; ; seen = await nextLook(this.session)) {
      const next = [...this.dependencies.of(entry, seen.table)].filter(
        ([other, relation]) => !done.has(other) && this.takesPart(other, relation, seen),
      );
      if (next.length === 0) return seen;
      const waits = next.map(async ([other, relation]) => {
        if (this.leadsTo(other, entry)) {
          const cycle = `it and ${other.where} (line ${other.line}) wait for each other`;
          if (relation === "requires") throw refuse(cycle);
          this.session.report.warn(`${entry.file}:${entry.line}: ${cycle}, so it goes first`);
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
    return this.session.block || outcome.state !== "queued";
  }

  /** An entry that was not asked for is mounted if another requires or wants it, as systemd would do. */
  private takesPart(other: PlacedEntry, relation: Relation, { table }: Attachments): boolean {
    if (this.chosen.has(other) || this.results.has(other)) return true;
    return relation !== "after" && !table.has(attempt(() => resolvePath(other.where, table)) ?? other.where);
  }

  private leadsTo(from: PlacedEntry, to: PlacedEntry): boolean {
    const reached = new Set([from]);
    for (const entry of reached) for (const next of this.waitsFor.get(entry) ?? []) reached.add(next);
    return reached.has(to);
  }
}

/** NFS's bg: a server that answers soon is waited for, and otherwise the job stays with systemd, which goes on trying. */
async function mountInBackground(session: Session, mount: (session: Session) => Promise<Outcome>): Promise<Outcome> {
  const queued = await mount({ ...session, block: false });
  const hasEnded = async (): Promise<boolean> =>
    session.signal.aborted || (await session.manager.listUnitsByNames(queued.units)).every(({ job }) => job === 0);
  if (!(await eventually(hasEnded, ANSWER_MILLISECONDS))) return { ...queued, state: "queued" };
  // The second call checks the mount, or repeats the failure and explains it.
  const outcome = await mount(session);
  return { ...outcome, changed: queued.changed || outcome.changed };
}
