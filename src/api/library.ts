import { Readable } from "node:stream";
import { hasCode, interruption, StcError } from "../base/error.ts";
import { parsePolicy } from "../formats/image/policy.ts";
import { parseRootHash } from "../formats/image/verity.ts";
import type { Inverse, Reporter } from "../jobs/context.ts";
import { undoAll } from "../jobs/undo.ts";
import type { Outcome } from "../mounts/outcome.ts";
import { describeImage } from "../operations/images/dissect.ts";
import { check } from "../operations/inspect/check.ts";
import { listContents } from "../operations/inspect/contents.ts";
import { listDevices } from "../operations/inspect/devices.ts";
import { overview } from "../operations/inspect/overview.ts";
import { statusOfTargets } from "../operations/inspect/status.ts";
import { listItems } from "../operations/items/list.ts";
import { startNamed } from "../operations/items/start.ts";
import { stopNamed } from "../operations/items/stop.ts";
import { readBaseline, watchStorage } from "../operations/monitor/monitor.ts";
import { mount } from "../operations/mount/mount.ts";
import type {
  CheckResult,
  Device,
  DiskContent,
  Finding,
  ImageResult,
  ItemResult,
  ListedShare,
  MountResult,
  MountStatus,
  MountSummary,
  StorageEvent,
} from "../operations/results.ts";
import { listShares } from "../operations/shares/list.ts";
import { unmountNamed } from "../operations/unmount/named.ts";
import { verify } from "../operations/verify/verify.ts";
import { checkNames, checkOptions, type Shape } from "./arguments.ts";
import { BatchError } from "./batch-error.ts";
import type { CallSettings, Verb } from "./client.ts";
import { Client } from "./client.ts";
import type {
  CallOptions,
  Connection,
  ConnectOptions,
  DissectOptions,
  ItemOptions,
  ListContentsOptions,
  ListSharesOptions,
  Mount,
  MountOptions,
  StartCallOptions,
  Unmountable,
  UnmountCallOptions,
  VerifyOptions,
} from "./connection.ts";
import { asJson, outcomeJson } from "./json.ts";
import { readMountOptions } from "./mount-options.ts";

const CALL: Shape<CallOptions> = { signal: "signal", dryRun: "boolean", onWarning: "function" };
const ITEMS: Shape<ItemOptions> = { ...CALL, config: "string" };
const CONNECT: Shape<ConnectOptions> = {
  scope: "string",
  host: "string",
  machine: "string",
  onWarning: "function",
  askSecret: "function",
};
const UNMOUNT: Shape<UnmountCallOptions> = {
  ...CALL,
  recursive: "boolean",
  eject: "boolean",
  lazy: "boolean",
  force: "boolean",
  forget: "boolean",
  fstab: "string",
};
/** Gives a connection to a manager. The socket is opened when a call first needs it, and again whenever it has closed. */
export async function connect(options: ConnectOptions = {}): Promise<Connection> {
  const { scope = "system", host, machine, onWarning, askSecret } = checkOptions(options, CONNECT);
  if (scope !== "system" && scope !== "user")
    throw new StcError("invalid-argument", 'the scope must be "system" or "user"');
  const client = new Client({
    ...{ user: scope === "user", host, machine, interactive: false },
    askSecret: askSecret ?? "connect() was given no askSecret",
    withPasswordAgent: undefined,
    report: reporterFor(onWarning),
  });
  return new LibraryConnection(client);
}

function reporterFor(onWarning: ConnectOptions["onWarning"]): Reporter {
  // An exception in the caller's function would end a mount half-way, so it is thrown outside the call.
  const warn = (message: string, details: readonly string[] = []): void =>
    queueMicrotask(() => onWarning?.(message, details));
  return { warn, notice: warn, waiting: () => {} };
}

function settingsOf({ signal, dryRun, onWarning }: CallOptions): CallSettings {
  return { signal, dryRun, report: onWarning && reporterFor(onWarning) };
}

class LibraryConnection implements Connection {
  constructor(private readonly client: Client) {}

  mount(
    given: MountOptions & { readonly all: true },
    call?: CallOptions,
  ): Promise<readonly MountResult[] & Unmountable>;
  mount(given: MountOptions, call?: CallOptions): Promise<Mount>;
  async mount(
    given: MountOptions,
    call: CallOptions = {},
  ): Promise<(MountResult | readonly MountResult[]) & Unmountable> {
    const options = readMountOptions(given, CALL);
    const { report, ...settings } = settingsOf({ ...given, ...checkOptions(call, CALL) });
    const undo: Inverse[] = [];
    const outcome = await this.client.call({ ...settings, report, undo }, async (context) => {
      const result = await mount(context, options);
      // The command keeps the lines that it had mounted by then, but an aborted call undoes all of its work.
      if (Array.isArray(result) && context.signal.aborted) throw interruption();
      return result;
    });
    const result = Array.isArray(outcome) ? resultsOf(outcome) : (asJson(outcomeJson(outcome)) as MountResult);
    let disposal: Promise<void> = Promise.resolve();
    const undoRest = async (): Promise<void> =>
      void (undo.length > 0 && (await this.client.call({ report }, undoAll, undo)));
    const dispose = (): Promise<void> => {
      disposal = disposal.then(undoRest, undoRest);
      return disposal;
    };
    const made = Array.isArray(outcome) ? outcome.filter(({ changed }) => changed) : (outcome.mounts ?? [outcome]);
    const places = made.flatMap(({ where, state }) => (state !== "skipped" && where) || []);
    const unmount = async (how: UnmountCallOptions = {}): Promise<readonly MountResult[]> =>
      places.length === 0 || settings.dryRun ? [] : this.unmount(places, how);
    // Not enumerable, so that the result stays equal to the object of --json.
    const methods = { [Symbol.asyncDispose]: { value: dispose }, unmount: { value: unmount } };
    return Object.defineProperties(result, methods) as typeof result & Unmountable;
  }

  async unmount(
    targets: string | readonly string[],
    options: UnmountCallOptions = {},
  ): Promise<readonly MountResult[]> {
    return resultsOf(
      await this.call(checkOptions(options, UNMOUNT), unmountNamed, checkNames(targets, "a target"), options),
    );
  }

  async list(options: CallOptions = {}): Promise<readonly Device[]> {
    return asJson(await this.call(checkOptions(options, CALL), listDevices));
  }

  async listShares(address: string, options: ListSharesOptions = {}): Promise<readonly ListedShare[]> {
    const { keyFile } = checkOptions(options, { ...CALL, keyFile: "string" });
    checkNames(address, "the address");
    return asJson(await this.call(options, listShares, address, keyFile));
  }

  async listContents(source: string, options: ListContentsOptions = {}): Promise<DiskContent> {
    const shape = {
      ...CALL,
      keyFile: "string",
      member: "strings",
      degraded: "boolean",
      backingDir: "strings",
    } as const;
    const { keyFile, degraded, member = [], backingDir = [] } = checkOptions(options, shape);
    checkNames(source, "the source");
    const wishes = { keyFile, degraded, members: [member].flat(), backingDirs: [backingDir].flat() };
    return asJson(await this.call(options, listContents, source, wishes));
  }

  async listItems(options: ItemOptions = {}): Promise<readonly ItemResult[]> {
    return asJson((await this.call(checkOptions(options, ITEMS), listItems, [], options.config)).items);
  }

  status(options?: CallOptions): Promise<readonly MountSummary[]>;
  status(targets: string | readonly string[], options?: ItemOptions): Promise<readonly MountStatus[]>;
  async status(
    first: CallOptions | string | readonly string[] = {},
    options: ItemOptions = {},
  ): Promise<readonly MountSummary[]> {
    if (typeof first !== "string" && !Array.isArray(first)) {
      const call = { ...checkOptions(first as CallOptions, CALL), ...checkOptions(options, ITEMS) };
      return asJson(await this.call(call, overview));
    }
    const names = checkNames(first as string | readonly string[], "a target");
    const { found, errors } = await this.call(checkOptions(options, ITEMS), statusOfTargets, names, options.config);
    if (errors[0]) throw errors[0];
    return asJson(found) satisfies readonly MountStatus[];
  }

  async check(targets: string | readonly string[] = [], options: ItemOptions = {}): Promise<CheckResult> {
    const names = Array.isArray(targets) && targets.length === 0 ? [] : checkNames(targets, "a target");
    return asJson(await this.call(checkOptions(options, ITEMS), check, names, options.config));
  }

  async start(items: string | readonly string[], options: StartCallOptions = {}): Promise<readonly MountResult[]> {
    const { config, keyFile, degraded } = checkOptions(options, { ...ITEMS, keyFile: "string", degraded: "boolean" });
    return resultsOf(await this.call(options, startNamed, checkNames(items, "an item"), config, { keyFile, degraded }));
  }

  async stop(items: string | readonly string[], options: ItemOptions = {}): Promise<readonly MountResult[]> {
    return resultsOf(
      await this.call(checkOptions(options, ITEMS), stopNamed, checkNames(items, "an item"), options.config),
    );
  }

  async verify(options: VerifyOptions = {}): Promise<readonly Finding[]> {
    checkOptions(options, { ...ITEMS, fstab: "string", crypttab: "string" });
    return asJson((await this.call(options, verify, options)).problems);
  }

  async dissect(image: string, options: DissectOptions = {}): Promise<ImageResult> {
    const { keyFile, imagePolicy, rootHash } = checkOptions(options, {
      ...CALL,
      keyFile: "string",
      imagePolicy: "string",
      rootHash: "string",
    });
    checkNames(image, "the image");
    const policy = imagePolicy === undefined ? undefined : parsePolicy(imagePolicy);
    return asJson(
      await this.call(options, describeImage, image, {
        keyFile,
        policy,
        rootHash: rootHash && parseRootHash(rootHash),
      }),
    );
  }

  monitor(options: CallOptions = {}): AsyncIterableIterator<StorageEvent> {
    const { signal } = checkOptions(options, CALL);
    const left = new AbortController();
    const events = new Readable({
      objectMode: true,
      read: () => {},
      destroy: (error, done) => {
        left.abort();
        done(error);
      },
    });
    const stop = (): void => void events.destroy(interruption());
    if (signal?.aborted) stop();
    signal?.addEventListener("abort", stop);
    this.client
      .call({ signal: left.signal }, watchStorage, (event) => events.push(asJson(event)), readBaseline())
      .catch((error: Error) => (hasCode(error, "interrupted") ? events.push(null) : events.destroy(error)))
      .finally(() => signal?.removeEventListener("abort", stop));
    // The iterator reports an error. Without a listener, one that comes before the first next() would end the process.
    return events.on("error", () => {})[Symbol.asyncIterator]();
  }

  private call<Arguments extends unknown[], Result>(
    options: CallOptions,
    verb: Verb<Arguments, Result>,
    ...given: Arguments
  ): Promise<Result> {
    return this.client.call(settingsOf(options), verb, ...given);
  }

  close(): Promise<void> {
    return this.client.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

function resultsOf(outcomes: readonly Outcome[]): readonly MountResult[] {
  const results = outcomes.map((outcome) => asJson(outcomeJson(outcome)) as MountResult);
  const [first, ...others] = outcomes.flatMap(({ error }) => error ?? []);
  if (first) throw new BatchError(first, others, results);
  return results;
}
