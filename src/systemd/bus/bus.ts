import { setTimeout as sleep } from "node:timers/promises";
import { StcError } from "../../base/error.ts";
import type { Call } from "./codec.ts";
import type { BusConnection } from "./connection.ts";
import { ConnectionError, isBusError } from "./errors.ts";
import { type Host, isLocal } from "./host.ts";
import { Authorizer } from "./polkit.ts";
import { busTimeout } from "./timeout.ts";
import { openTransport } from "./transport.ts";

export const MANAGER = {
  destination: "org.freedesktop.systemd1",
  path: "/org/freedesktop/systemd1",
  interface: "org.freedesktop.systemd1.Manager",
} as const;

const DAEMON = {
  destination: "org.freedesktop.DBus",
  path: "/org/freedesktop/DBus",
  interface: "org.freedesktop.DBus",
} as const;

const NO_MANAGER = ["ServiceUnknown", "NameHasNoOwner", "NoReply", "Spawn.ChildExited", "TimedOut"].map(
  (name) => `org.freedesktop.DBus.Error.${name}`,
);

/** How long a manager that has answered before may be away without having announced a reload. */
const ABSENCE_MILLISECONDS = 5000;

/** Follows the manager's units as they change. */
export interface UnitObserver {
  /** `path` is the unit's object, and `properties` are some of those of one of its interfaces. */
  changed(path: string, properties: Readonly<Record<string, { readonly value: unknown }>>): void;
  /** A unit has been loaded. The state that it begins in is in no other signal. */
  added(unit: string): void;
  jobEnded(unit: string, result: string): void;
  /** The manager has reloaded or the connection has ended, so changes may have been missed. */
  lostTrack(): void;
}

/** The line to one manager: opened at the first call, subscribed to the ends of jobs, and opened again if it broke. */
export class Bus {
  private readonly authorizer: Authorizer;
  private opening: Promise<BusConnection> | undefined;
  private connection: BusConnection | undefined;
  /** How the last connection ended, which says more than the failure to make the next. */
  private loss: ConnectionError | undefined;
  private answered = false;
  /** From the manager's announcement of a daemon-reload or daemon-reexec until its next answer. */
  private reloading = false;
  private closed = false;
  private readonly observers = new Set<UnitObserver>();

  constructor(
    private readonly host: Host,
    askPassword: boolean,
    private readonly onJobRemoved: (body: unknown[]) => void,
  ) {
    this.authorizer = new Authorizer(askPassword, isLocal(host));
  }

  /**
   * A call that changes something. A lost reply does not mean a lost call, so it is repeated only across a reexec,
   * before which the manager answers every call that it has read.
   */
  change(call: Call): Promise<unknown[]> {
    return this.authorizer.run((interactive) => this.sendAcrossReexec({ ...call, interactive }, 0));
  }

  /** A call that only reads, and so can always be repeated. */
  read(call: Call): Promise<unknown[]> {
    return this.sendAcrossReexec(call, ABSENCE_MILLISECONDS);
  }

  /** Gives the function that ends it. Signals come only while the connection is open, which any call sees to. */
  observe(observer: UnitObserver): () => void {
    this.observers.add(observer);
    if (this.connection) this.listenForChanges(this.connection);
    return () => void this.observers.delete(observer);
  }

  /** Forgets what should not outlast the calls that met it: a refusal, and a manager that went away. */
  reset(): void {
    this.authorizer.reset();
    if (this.opening && !this.connection?.failure) return;
    this.reloading = false;
    this.opening = this.connection = this.loss = undefined;
  }

  close(): void {
    this.closed = true;
    this.connection?.close();
    this.authorizer.close();
  }

  private async sendAcrossReexec(call: Call, retryMilliseconds: number): Promise<unknown[]> {
    const deadline = Date.now() + retryMilliseconds;
    for (;;) {
      const sentDuringReload = this.reloading;
      try {
        const body = await this.send(call);
        // A new connection may be made too late for the signal that the reexec has ended.
        if (sentDuringReload) this.reloading = false;
        return body;
      } catch (error) {
        const mayReturn = this.reloading || (this.answered && Date.now() < deadline);
        if (!(error instanceof ConnectionError) || this.closed || !mayReturn) throw error;
        await sleep(250);
      }
    }
  }

  private async send(call: Call): Promise<unknown[]> {
    if (this.closed) throw new ConnectionError("the connection to systemd is closed");
    if (this.connection?.failure) {
      this.loss = this.connection.failure;
      this.opening = this.connection = undefined;
    }
    this.opening ??= this.open();
    try {
      const body = await (await this.opening).call(call);
      this.answered = true;
      return body;
    } catch (error) {
      if (!this.connection) {
        this.opening = undefined;
        throw this.loss ?? error;
      }
      if (!isBusError(error, ...NO_MANAGER)) throw error;
      throw new ConnectionError("systemd does not answer on the bus", { details: [error.message] });
    }
  }

  private async open(): Promise<BusConnection> {
    // A list and most dry runs never get here, and so do not load the D-Bus codec.
    const { BusConnection } = await import("./connection.ts");
    const timeout = busTimeout();
    const transport = await openTransport(this.host);
    if (this.closed) {
      transport.close();
      throw new ConnectionError("the connection to systemd is closed");
    }
    const lostTrack = (): void => {
      for (const observer of this.observers) observer.lostTrack();
    };
    const connection = new BusConnection(transport, timeout, () => this.reloading, lostTrack);
    this.connection = connection;
    connection.onSignal("JobRemoved", (body) => {
      this.onJobRemoved(body);
      for (const observer of this.observers) observer.jobEnded(String(body[2]), String(body[3]));
    });
    connection.onSignal("Reloading", ([active]) => {
      this.reloading = active === true;
      if (!this.reloading) lostTrack();
    });
    if (!transport.direct) {
      // Whatever fails here fails the call behind these too, and is reported there.
      void Promise.allSettled([
        connection.call({ ...DAEMON, member: "Hello" }),
        addMatch(connection, `interface='${MANAGER.interface}',member='JobRemoved'`),
        addMatch(connection, `interface='${MANAGER.interface}',member='Reloading'`),
        connection.call({ ...MANAGER, member: "Subscribe" }),
      ]);
    }
    if (this.observers.size > 0) this.listenForChanges(connection);
    return connection;
  }

  private listenForChanges(connection: BusConnection): void {
    if (connection.listensTo("PropertiesChanged")) return;
    connection.onSignal("PropertiesChanged", ([, properties], path) => {
      // During a reload, units pass through states that they never had.
      for (const observer of this.reloading ? [] : this.observers)
        observer.changed(path, properties as Record<string, { value: unknown }>);
    });
    connection.onSignal("UnitNew", ([unit]) => {
      for (const observer of this.reloading ? [] : this.observers) observer.added(String(unit));
    });
    for (const member of connection.isDirect ? [] : ["PropertiesChanged", "UnitNew"])
      addMatch(connection, `member='${member}'`).catch(() => {});
  }
}

function addMatch(connection: BusConnection, rule: string): Promise<unknown> {
  const body = [`type='signal',sender='${MANAGER.destination}',${rule}`];
  return connection.call({ ...DAEMON, member: "AddMatch", signature: "s", body });
}

/** Guards the casts of replies: a peer that is not systemd may answer anything. */
export function rowsOf(body: unknown[]): unknown[][] {
  const [rows] = body;
  if (Array.isArray(rows) && rows.every(Array.isArray)) return rows;
  throw new StcError("no-manager", "the peer's answer is not systemd's");
}
