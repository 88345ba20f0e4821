import { describeError, StcError } from "../../base/error.ts";
import { trace } from "../../base/trace.ts";
import { unitOfObjectPath } from "../unit/name.ts";
import { type Call, decodeMessage, encodeCall, frameLength, type Incoming, MessageType } from "./codec.ts";
import { BusError, ConnectionError } from "./errors.ts";
import type { Transport } from "./transport.ts";

/** dbus-daemon and dbus-broker allow a connection 128 calls without a reply. */
const MAX_PENDING_CALLS = 64;
/** How long a person may take over a password. */
const PROMPT_MILLISECONDS = 300_000;
const MAX_GREETING_BYTES = 4096;

type SignalListener = (body: unknown[], path: string) => void;

interface Request {
  readonly serial: number;
  readonly message: Buffer;
  readonly interactive: boolean | undefined;
  readonly resolve: (body: unknown[]) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * A D-Bus client on any byte stream. Every call settles: with its reply, when the peer dies, or when the peer has sent
 * nothing at all for the time limit. A busy manager answers late, but it keeps sending.
 */
export class BusConnection {
  private readonly queue: Request[] = [];
  private readonly pending = new Map<number, Request>();
  private readonly listeners = new Map<string, SignalListener>();
  private timer: NodeJS.Timeout | undefined;
  private buffer: Buffer = Buffer.alloc(0);
  private serial = 0;
  private authenticated = false;
  /** Set once the connection has ended. */
  failure: ConnectionError | undefined;

  /** `timeout` is in milliseconds. While `isSilenceExpected` gives true, there is no time limit. */
  constructor(
    private readonly transport: Transport,
    private readonly timeout: number,
    private readonly isSilenceExpected: () => boolean,
    private readonly onEnd: () => void = () => {},
  ) {
    transport.listen(
      (chunk) => this.receive(chunk),
      (details) => this.fail("it closed the connection", details),
    );
    // sd-bus loses a call that arrives together with BEGIN, so calls wait in the queue for the OK.
    transport.write(Buffer.from("\0AUTH EXTERNAL\r\nDATA\r\nBEGIN\r\n"));
    this.restartTimer();
  }

  call(call: Call): Promise<unknown[]> {
    return new Promise((resolve, reject) => {
      if (this.failure) return reject(this.failure);
      trace(
        "bus",
        call.member,
        call.member.startsWith("Get") && unitOfObjectPath(call.path),
        ...(call.body ?? []).slice(0, 2).flat(),
      );
      const serial = ++this.serial;
      this.queue.push({ serial, message: encodeCall(call, serial), interactive: call.interactive, resolve, reject });
      this.flush();
      if (!this.timer || call.interactive) this.restartTimer();
    });
  }

  onSignal(member: string, listener: SignalListener): void {
    this.listeners.set(member, listener);
  }

  listensTo(member: string): boolean {
    return this.listeners.has(member);
  }

  /** Whether the peer is the manager itself, which sends every signal unasked. */
  get isDirect(): boolean {
    return Boolean(this.transport.direct);
  }

  close(): void {
    this.fail("the connection is closed");
  }

  private flush(): void {
    while (this.authenticated && this.pending.size < MAX_PENDING_CALLS) {
      const request = this.queue.shift();
      if (!request) return;
      this.transport.write(request.message);
      this.pending.set(request.serial, request);
    }
  }

  private receive(chunk: Buffer): void {
    this.buffer = this.buffer.length === 0 ? chunk : Buffer.concat([this.buffer, chunk]);
    try {
      if (!this.authenticated) this.readGreeting();
      while (this.authenticated) {
        const length = frameLength(this.buffer);
        if (length === undefined || length > this.buffer.length) break;
        const frame = this.buffer.subarray(0, length);
        this.buffer = this.buffer.subarray(length);
        if (this.wants(frame)) this.dispatch(decodeMessage(frame));
      }
      this.flush();
      this.restartTimer();
    } catch (error) {
      this.fail(error instanceof StcError ? error.message : `it sent a broken message (${describeError(error)})`);
    }
  }

  private readGreeting(): void {
    const text = this.buffer.toString("latin1", 0, MAX_GREETING_BYTES);
    const accepted = /^(DATA ?\r\n)?OK \w+\r\n/.exec(text);
    if (accepted) {
      this.buffer = this.buffer.subarray(accepted[0].length);
      this.authenticated = true;
    } else if (/^(DATA ?\r\n)?(REJECTED|ERROR)/.test(text)) {
      throw new StcError("permission-denied", "it refused our credentials");
    } else if (text.replace(/^DATA ?\r\n/, "").includes("\n") || text.length === MAX_GREETING_BYTES) {
      throw new StcError("no-manager", "it does not speak D-Bus");
    }
  }

  /** The private socket sends every signal of every unit, and decoding them all would cost more than our own work. */
  private wants(frame: Buffer): boolean {
    return frame[1] !== MessageType.signal || [...this.listeners.keys()].some((member) => frame.includes(member));
  }

  private dispatch({ type, path = "", member = "", replySerial = 0, errorName = "", body }: Incoming): void {
    if (type === MessageType.signal) this.listeners.get(member)?.(body, path);
    const request = this.pending.get(replySerial);
    if (!request) return;
    this.pending.delete(replySerial);
    if (type === MessageType.error) request.reject(new BusError(errorName, String(body[0] ?? "")));
    else request.resolve(body);
  }

  private restartTimer(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    if (this.failure || (this.authenticated && this.pending.size === 0)) return;
    const prompting = this.authenticated
      ? [...this.pending.values()].some(({ interactive }) => interactive)
      : this.transport.mayPrompt;
    const limit = prompting ? Math.max(PROMPT_MILLISECONDS, this.timeout) : this.timeout;
    const expire = (): void => {
      if (this.timer !== timer) return;
      if (this.isSilenceExpected()) this.restartTimer();
      else this.fail(`it did not answer within ${limit / 1000} s`);
    };
    // If this process was the busy one, the answer is already there, and is read before setImmediate runs.
    const timer = setTimeout(() => setImmediate(expire), limit);
    this.timer = timer;
  }

  private fail(reason: string, details: readonly string[] = []): void {
    if (this.failure) return;
    this.failure = new ConnectionError(`cannot talk to systemd through ${this.transport.name}: ${reason}`, { details });
    clearTimeout(this.timer);
    for (const { reject } of [...this.pending.values(), ...this.queue.splice(0)]) reject(this.failure);
    this.pending.clear();
    this.transport.close();
    this.onEnd();
  }
}
