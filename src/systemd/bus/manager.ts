import { Variant } from "dbus-next/lib/variant.js";
import { trace } from "../../base/trace.ts";
import { unitObjectPath } from "../unit/name.ts";
import { FIRST_VERSION_THAT_KEEPS_COMMANDS, isChangedByReload, reloadSafe } from "../unit/reload-safe.ts";
import type { BusProperty, Unit } from "../unit/unit.ts";
import { settingValues } from "../unit/unit.ts";
import { type Bus, MANAGER, rowsOf, type UnitObserver } from "./bus.ts";
import type { Call } from "./codec.ts";
import { isBusError } from "./errors.ts";
import type { Job, JobWatcher } from "./jobs.ts";

export const UNIT_EXISTS = "org.freedesktop.systemd1.UnitExists";
export const NO_SUCH_UNIT = "org.freedesktop.systemd1.NoSuchUnit";
const NO_SUCH_JOB = "org.freedesktop.systemd1.NoSuchJob";
export const TRANSACTION_IS_DESTRUCTIVE = "org.freedesktop.systemd1.TransactionIsDestructive";

/**
 * "replace" cancels a start that is under way, and "fail" yields to it. "ignore-requirements" is like "replace", but
 * does not stop the units that require this one.
 */
export type JobMode = "replace" | "fail" | "ignore-requirements";

/** A row of ListUnits. */
export interface UnitState {
  readonly name: string;
  readonly description: string;
  readonly load: string;
  readonly active: string;
  /** The queued job, or 0. */
  readonly job: number;
  readonly jobType: string;
}

export interface LiveMount {
  readonly unit: string;
  readonly what: string;
  readonly where: string;
  readonly readOnly: boolean;
  readonly mkdir: boolean;
}

interface Listing {
  readonly asked: string[];
  readonly rows: Promise<UnitState[]>;
}

/** Whether a unit runs, or is on its way up or down. */
export function isLive({ active, job }: UnitState): boolean {
  return job !== 0 || (active !== "inactive" && active !== "failed");
}

/** The methods of org.freedesktop.systemd1.Manager that we use. Those that queue a job give its number. */
export class Manager {
  /** Whether a change has been asked for through this object. Each call of the library has one of its own. */
  hasChanged = false;
  private listing: Listing | undefined;

  constructor(
    private readonly bus: Bus,
    readonly jobs: JobWatcher,
  ) {}

  async startTransientUnit(unit: Unit, auxiliary: readonly Unit[]): Promise<number> {
    // From here on the unit will be started, so an interrupted call must stay to stop it.
    this.hasChanged = true;
    const mustRewrite =
      [unit, ...auxiliary].flatMap(propertiesOf).some(isChangedByReload) &&
      (await this.version()) < FIRST_VERSION_THAT_KEEPS_COMMANDS;
    const variantsOf = (one: Unit): [string, Variant][] =>
      propertiesOf(one)
        .map((property) => (mustRewrite ? reloadSafe(property) : property))
        .map(({ name, signature, value }) => [name, new Variant(signature, value)]);
    for (const one of [unit, ...auxiliary].reverse())
      traceStep("Starting", one.name, settingValues(one, "Description")[0]);
    const others = auxiliary.map((other) => [other.name, variantsOf(other)]);
    return this.queue("StartTransientUnit", "ssa(sv)a(sa(sv))", [unit.name, "fail", variantsOf(unit), others]);
  }

  startUnit(name: string): Promise<number> {
    traceStep("Starting", name);
    return this.queue("StartUnit", "ss", [name, "fail"]);
  }

  /** Gives no job if the unit is gone. */
  stopUnit(name: string, mode: JobMode): Promise<number | undefined> {
    traceStep("Stopping", name);
    return ifLoaded(this.queue("StopUnit", "ss", [name, mode]));
  }

  /** Removes a job from the queue. What a running job has begun goes on. */
  async cancelJob(id: number): Promise<void> {
    await this.change({ ...MANAGER, member: "CancelJob", signature: "u", body: [id] }).catch((error: unknown) => {
      if (!isBusError(error, NO_SUCH_JOB)) throw error;
    });
  }

  async resetFailedUnit(name: string): Promise<void> {
    await ifLoaded(this.change({ ...MANAGER, member: "ResetFailedUnit", signature: "s", body: [name] }));
  }

  async reload(): Promise<void> {
    trace("step", "Reloading systemd");
    await this.change({ ...MANAGER, member: "Reload" });
  }

  /** One row for each name, in order. A unit that does not exist has the load state "not-found". */
  async listUnitsByNames(names: readonly string[]): Promise<UnitState[]> {
    if (names.length === 0) return [];
    this.listing ??= this.beginListing();
    const { asked, rows } = this.listing;
    const start = asked.length;
    for (const name of names) asked.push(name);
    return (await rows).slice(start, start + names.length);
  }

  /** The mounts of a batch ask at the same moment, and share one call. */
  private beginListing(): Listing {
    const asked: string[] = [];
    const rows = new Promise((go) => process.nextTick(go)).then(async () => {
      this.listing = undefined;
      return unitStates(
        await this.bus.read({ ...MANAGER, member: "ListUnitsByNames", signature: "as", body: [asked] }),
      );
    });
    return { asked, rows };
  }

  async listUnitsByPatterns(patterns: readonly string[]): Promise<UnitState[]> {
    const body = [[], patterns];
    return unitStates(await this.bus.read({ ...MANAGER, member: "ListUnitsByPatterns", signature: "asas", body }));
  }

  observe(observer: UnitObserver): () => void {
    return this.bus.observe(observer);
  }

  async listJobs(): Promise<Job[]> {
    const rows = rowsOf(await this.bus.read({ ...MANAGER, member: "ListJobs" })) as [number, string, string, string][];
    return rows.map(([id, unit, type, state]) => ({ id, unit, type, state }));
  }

  /** `kind` is the last word of the interface: Unit, Mount, Service... */
  async property<Value>(unit: string, kind: string, name: string): Promise<Value> {
    const [variant] = await this.get(unitObjectPath(unit), "Get", [`${MANAGER.destination}.${kind}`, name]);
    return (variant as Variant<Value>).value;
  }

  async properties(unit: string, kind: string): Promise<Readonly<Record<string, unknown>>> {
    const [all] = await this.get(unitObjectPath(unit), "GetAll", [`${MANAGER.destination}.${kind}`]);
    return Object.fromEntries(Object.entries(all as Record<string, Variant>).map(([name, { value }]) => [name, value]));
  }

  /** Where= of a mount or automount unit. Its name does not tell, if that is hashed. */
  mountPointOf(unit: string): Promise<string> {
    return this.property<string>(unit, unit.endsWith(".mount") ? "Mount" : "Automount", "Where");
  }

  /** When the manager started, in microseconds since boot. */
  async startTime(): Promise<number> {
    return Number(await this.ownProperty("UserspaceTimestampMonotonic"));
  }

  /** Mounts into a running service's namespace: a bind, or with options for its partitions an image. */
  async mountIntoUnit(mount: LiveMount, imageOptions?: readonly (readonly [string, string])[]): Promise<void> {
    const body = [mount.unit, mount.what, mount.where, mount.readOnly, mount.mkdir];
    const call = imageOptions
      ? { member: "MountImageUnit", signature: "sssbba(ss)", body: [...body, imageOptions] }
      : { member: "BindMountUnit", signature: "sssbb", body };
    await this.change({ ...MANAGER, ...call });
  }

  /** The units that these dependency properties name, each once. */
  async dependencies(unit: string, ...names: string[]): Promise<string[]> {
    const lists = await Promise.all(names.map((name) => this.property<string[]>(unit, "Unit", name)));
    return [...new Set(lists.flat())];
  }

  private async version(): Promise<number> {
    return Number(/\d+/.exec(String(await this.ownProperty("Version")))?.[0] ?? 0);
  }

  private async ownProperty(name: string): Promise<unknown> {
    const [variant] = await this.get(MANAGER.path, "Get", [MANAGER.interface, name]);
    return (variant as Variant).value;
  }

  private change(call: Call): Promise<unknown[]> {
    this.hasChanged = true;
    return this.bus.change(call);
  }

  private get(path: string, member: string, body: readonly string[]): Promise<unknown[]> {
    const properties = { destination: MANAGER.destination, interface: "org.freedesktop.DBus.Properties" };
    return this.bus.read({ ...properties, path, member, signature: "s".repeat(body.length), body });
  }

  private async queue(member: string, signature: string, body: unknown[]): Promise<number> {
    const [path] = await this.change({ ...MANAGER, member, signature, body });
    return Number(String(path).split("/").pop());
  }
}

/** A hold changes nothing that a user could see. */
function traceStep(verb: string, name: string, description?: string): void {
  if (!name.startsWith("stc-hold-")) trace("step", verb, name, description && `(${description})`);
}

function propertiesOf(unit: Unit): BusProperty[] {
  return unit.settings.flatMap((setting) => setting.properties);
}

function unitStates(body: unknown[]): UnitState[] {
  const rows = rowsOf(body) as [string, string, string, string, string, string, string, number, string][];
  return rows.map(([name, description, load, active, , , , job, jobType]) => ({
    name,
    description,
    load,
    active,
    job,
    jobType,
  }));
}

async function ifLoaded<Result>(call: Promise<Result>): Promise<Result | undefined> {
  try {
    return await call;
  } catch (error) {
    if (isBusError(error, NO_SUCH_UNIT)) return undefined;
    throw error;
  }
}
