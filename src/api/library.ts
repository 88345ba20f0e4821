import { Readable } from "node:stream";
import { hasCode, interruption, StcError } from "../base/error.ts";
import { parsePolicy } from "../formats/image/policy.ts";
import { parseRootHash } from "../formats/image/verity.ts";
import type { Outcome } from "../mounts/outcome.ts";
import { describeImage } from "../operations/images/dissect.ts";
import { listDevices } from "../operations/inspect/devices.ts";
import { overview } from "../operations/inspect/overview.ts";
import { statusOfTargets } from "../operations/inspect/status.ts";
import { listItems } from "../operations/items/list.ts";
import { startNamed } from "../operations/items/start.ts";
import { stopNamed } from "../operations/items/stop.ts";
import { watchStorage } from "../operations/monitor/monitor.ts";
import { mount } from "../operations/mount/mount.ts";
import type {
  Device,
  Finding,
  ImageResult,
  ItemResult,
  MountResult,
  MountStatus,
  MountSummary,
  StorageEvent,
} from "../operations/results.ts";
import { undoMounts, unmountNamed } from "../operations/unmount/named.ts";
import { verify } from "../operations/verify/verify.ts";
import { splitOptions } from "../systemd/unit/mount-options.ts";
import { checkNames, checkOptions, type Shape } from "./arguments.ts";
import { Client } from "./client.ts";
import type {
  CallOptions,
  Connection,
  ConnectOptions,
  DissectOptions,
  ItemOptions,
  Mount,
  MountOptions,
  StartCallOptions,
  UnmountCallOptions,
  VerifyOptions,
} from "./connection.ts";
import { asJson, outcomeJson } from "./json.ts";

const CALL: Shape<CallOptions> = { signal: "signal", dryRun: "boolean" };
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
const MOUNT: Shape<MountOptions> = {
  ...CALL,
  ...{ what: "string", where: "string", type: "string", options: "strings", owner: "string", fsck: "boolean" },
  ...{ automount: "boolean", timeoutIdle: "string", bindDevice: "boolean", discover: "boolean", description: "string" },
  ...{ properties: "strings", automountProperties: "strings", mediaDir: "string", keyFile: "string", volume: "string" },
  ...{ partition: "string", degraded: "boolean", fstab: "string" },
  ...{ readOnly: "boolean", ephemeral: "boolean", backingDirs: "strings", persist: "boolean", replace: "boolean" },
};

/** Gives a connection to a manager. The socket is opened when a call first needs it, and again whenever it has closed. */
export async function connect(options: ConnectOptions = {}): Promise<Connection> {
  const { scope = "system", host, machine, onWarning, askSecret } = checkOptions(options, CONNECT);
  if (scope !== "system" && scope !== "user")
    throw new StcError("invalid-argument", 'the scope must be "system" or "user"');
  const warn = (message: string, details: readonly string[] = []): void => {
    // An exception here would end a mount half-way, so it is thrown outside the call.
    queueMicrotask(() => onWarning?.(message, details));
  };
  const client = new Client({
    ...{ user: scope === "user", host, machine, interactive: false },
    askSecret: askSecret ?? "connect() was given no askSecret",
    withPasswordAgent: undefined,
    report: { warn, notice: warn, waiting: () => {} },
  });
  return new LibraryConnection(client);
}

class LibraryConnection implements Connection {
  constructor(private readonly client: Client) {}

  async mount(given: MountOptions, call: CallOptions = {}): Promise<Mount> {
    const { signal, dryRun, fstab, ...fields } = { ...checkOptions(given, MOUNT), ...checkOptions(call, CALL) };
    checkNames(fields.what, "the source");
    const list = (value: string | readonly string[] = []): string[] => [value].flat();
    const request = {
      ...fields,
      type: fields.type === "auto" ? undefined : fields.type,
      options: list(fields.options).flatMap(splitOptions),
      backingDirs: list(fields.backingDirs),
      properties: list(fields.properties),
      automountProperties: list(fields.automountProperties),
    };
    const outcome = await this.client.call({ signal, dryRun }, mount, request, fstab);
    let made =
      dryRun || outcome.state === "remounted" ? [] : (outcome.mounts ?? [outcome]).filter(({ changed }) => changed);
    const dispose = async (): Promise<void> => {
      if (made.length > 0) resultsOf(await this.client.call({}, undoMounts, made));
      made = [];
    };
    // Not enumerable, so that the result stays equal to the object of --json.
    return Object.defineProperty(asJson(outcomeJson(outcome)), Symbol.asyncDispose, { value: dispose }) as Mount;
  }

  async unmount(
    targets: string | readonly string[],
    options: UnmountCallOptions = {},
  ): Promise<readonly MountResult[]> {
    return resultsOf(
      await this.client.call(checkOptions(options, UNMOUNT), unmountNamed, checkNames(targets, "a target"), options),
    );
  }

  async list(options: CallOptions = {}): Promise<readonly Device[]> {
    return asJson(await this.client.call(checkOptions(options, CALL), listDevices));
  }

  async listItems(options: ItemOptions = {}): Promise<readonly ItemResult[]> {
    return asJson((await this.client.call(checkOptions(options, ITEMS), listItems, [], options.config)).items);
  }

  status(options?: CallOptions): Promise<readonly MountSummary[]>;
  status(targets: string | readonly string[], options?: ItemOptions): Promise<readonly MountStatus[]>;
  async status(
    first: CallOptions | string | readonly string[] = {},
    options: ItemOptions = {},
  ): Promise<readonly MountSummary[]> {
    if (typeof first !== "string" && !Array.isArray(first)) {
      const call = { ...checkOptions(first as CallOptions, CALL), ...checkOptions(options, ITEMS) };
      return asJson(await this.client.call(call, overview));
    }
    const names = checkNames(first as string | readonly string[], "a target");
    const { found, errors } = await this.client.call(
      checkOptions(options, ITEMS),
      statusOfTargets,
      names,
      options.config,
    );
    if (errors[0]) throw errors[0];
    return asJson(found) satisfies readonly MountStatus[];
  }

  async start(items: string | readonly string[], options: StartCallOptions = {}): Promise<readonly MountResult[]> {
    const { config, keyFile, degraded } = checkOptions(options, { ...ITEMS, keyFile: "string", degraded: "boolean" });
    return resultsOf(
      await this.client.call(options, startNamed, checkNames(items, "an item"), config, { keyFile, degraded }),
    );
  }

  async stop(items: string | readonly string[], options: ItemOptions = {}): Promise<readonly MountResult[]> {
    return resultsOf(
      await this.client.call(checkOptions(options, ITEMS), stopNamed, checkNames(items, "an item"), options.config),
    );
  }

  async verify(options: VerifyOptions = {}): Promise<readonly Finding[]> {
    checkOptions(options, { ...ITEMS, fstab: "string", crypttab: "string" });
    return asJson((await this.client.call(options, verify, options)).problems);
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
      await this.client.call(options, describeImage, image, {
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
      .call({ signal: left.signal }, watchStorage, (event) => events.push(asJson(event)))
      .catch((error: Error) => (hasCode(error, "interrupted") ? events.push(null) : events.destroy(error)))
      .finally(() => signal?.removeEventListener("abort", stop));
    // The iterator reports an error. Without a listener, one that comes before the first next() would end the process.
    return events.on("error", () => {})[Symbol.asyncIterator]();
  }

  close(): Promise<void> {
    return this.client.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** Rejects with the first failure, and names the others in its details. */
function resultsOf(outcomes: readonly Outcome[]): readonly MountResult[] {
  const [first, ...others] = outcomes.flatMap(({ error }) => error ?? []);
  if (!first) return outcomes.map((outcome) => asJson(outcomeJson(outcome)) as MountResult);
  const details = [...first.details, ...others.map(({ message }) => message)];
  throw new StcError(first.code, first.message, { details, remedy: first.remedy, cause: first });
}
