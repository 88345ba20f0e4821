import { untilAborted } from "../base/abort.ts";
import { interruption, StcError, toStcError } from "../base/error.ts";
import { limitTo } from "../base/limit.ts";
import type { Context, Inverse, Reporter } from "../jobs/context.ts";
import { allOrNothing, cleanUpOrWarn } from "../jobs/undo.ts";
import { namingFullRun } from "../probe/full-run.ts";
import { Bus } from "../systemd/bus/bus.ts";
import { type Host, isLocal, parseHost } from "../systemd/bus/host.ts";
import { JobWatcher } from "../systemd/bus/jobs.ts";
import { Manager } from "../systemd/bus/manager.ts";

/** What a client needs from the program that it runs in. */
export interface ClientOptions extends Pick<Context, "askSecret" | "withPasswordAgent" | "report"> {
  readonly user?: boolean | undefined;
  readonly host?: string | undefined;
  readonly machine?: string | undefined;
  /** Whether polkit and ssh may ask the user. */
  readonly interactive: boolean;
}

export interface CallSettings {
  readonly signal?: AbortSignal | undefined;
  readonly dryRun?: boolean | undefined;
  readonly noBlock?: boolean | undefined;
  /** Takes the place of the client's, for this call. */
  readonly report?: Reporter | undefined;
  /** Gets the inverses of what the call has changed. */
  readonly undo?: Inverse[];
}

/** An operation: see src/operations. */
export type Verb<Arguments extends unknown[], Result> = (context: Context, ...given: Arguments) => Promise<Result>;

/**
 * One connection to a manager, on which verbs run. The commands and the library both reach storage only through this.
 * It keeps nothing that it has read from one call to the next.
 */
export class Client {
  private readonly host: Host;
  private readonly bus: Bus;
  private readonly jobs: JobWatcher;
  private readonly running = new Map<AbortController, Promise<unknown>>();
  /** Questions go one at a time, also those of different calls. */
  private readonly limitQuestions = limitTo(1);
  private closed = false;

  constructor(private readonly options: ClientOptions) {
    const { user, host, machine, interactive } = options;
    this.host = { ...parseHost(user ? "user" : "system", host, machine), neverPrompt: !interactive };
    this.bus = new Bus(this.host, interactive, ([id, , unit, result]) => {
      if (this.running.size > 0) this.jobs.record({ id: Number(id), unit: String(unit), result: String(result) });
    });
    this.jobs = new JobWatcher(() => new Manager(this.bus, this.jobs).listJobs());
  }

  /** After an abort, a call that has changed something undoes that before it rejects. Any other rejects at once. */
  async call<Arguments extends unknown[], Result>(
    { signal, dryRun = false, noBlock = false, report = this.options.report, undo = [] }: CallSettings,
    verb: Verb<Arguments, Result>,
    ...given: Arguments
  ): Promise<Result> {
    if (this.closed) throw new StcError("no-manager", "the connection is closed");
    if (signal?.aborted) throw interruption();
    if (this.running.size === 0) this.bus.reset();
    const controller = new AbortController();
    const abort = (): void => controller.abort();
    signal?.addEventListener("abort", abort);
    const atEnd: (() => unknown)[] = [];
    const context = {
      ...this.newContext(),
      ...{ signal: controller.signal, dryRun, block: !noBlock, report, undo, announcements: [] },
      atEnd: (action: () => unknown) => void atEnd.push(action),
    };
    const work = Promise.resolve()
      .then(() => allOrNothing(context, (step) => verb(step, ...given)))
      .finally(async () => {
        for (const text of context.announcements) report.notice(text);
        // The outcome is settled by now, and one step that fails here must neither change it nor skip the others.
        for (let action = atEnd.pop(); action; action = atEnd.pop()) await cleanUpOrWarn(context, action);
      });
    const result = untilAborted(controller.signal, work, () => !context.manager.hasChanged);
    this.running.set(controller, result);
    try {
      return await result;
    } catch (error) {
      throw context.local && !dryRun ? namingFullRun(toStcError(error)) : toStcError(error);
    } finally {
      signal?.removeEventListener("abort", abort);
      this.running.delete(controller);
      if (this.running.size === 0) this.jobs.reset();
    }
  }

  /** Aborts the calls that are running, and waits until they have undone their work. */
  async close(): Promise<void> {
    this.closed = true;
    for (const controller of this.running.keys()) controller.abort();
    await Promise.allSettled(this.running.values());
    this.disconnect();
  }

  /** Ends the connection without waiting for anything. */
  disconnect(): void {
    this.bus.close();
  }

  private newContext(): Pick<
    Context,
    "host" | "local" | "manager" | "askSecret" | "withPasswordAgent" | "layers" | "layerTroubles"
  > {
    const { askSecret, withPasswordAgent } = this.options;
    const local = isLocal(this.host);
    return {
      ...{ host: this.host, local, manager: new Manager(this.bus, this.jobs) },
      askSecret:
        typeof askSecret === "string"
          ? askSecret
          : (request) => this.limitQuestions(async () => (request.signal.aborted ? undefined : askSecret(request))),
      withPasswordAgent: local ? withPasswordAgent : undefined,
      layers: async () => (await import("../operations/on-demand.ts")).LAYERS,
      layerTroubles: async (device, mayAsk) =>
        (await import("../operations/on-demand.ts")).layerTroubles(device, mayAsk),
    };
  }
}
