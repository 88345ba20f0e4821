import { StcError } from "../base/error.ts";
import { isRoot } from "../base/root.ts";
import { runProgram } from "../base/run.ts";
import type { Context } from "../jobs/context.ts";
import { holdUnit } from "../jobs/hold.ts";
import { readMounts } from "../jobs/read-mounts.ts";
import { endHolds, releaseLayers, stopUnit } from "../jobs/release.ts";
import { submit } from "../jobs/submit.ts";
import { allOrNothing, cleanUpOrWarn } from "../jobs/undo.ts";
import { awaitJob } from "../jobs/wait.ts";
import type { Foreseen } from "../layers/foresee.ts";
import type { LayerBuilder, Members, Opened } from "../layers/opened.ts";
import { ensureUdevRules } from "../layers/udev.ts";
import { mountSource } from "../mounts/mounting/mount-source.ts";
import type { Outcome } from "../mounts/outcome.ts";
import { isProtected } from "../mounts/plan/protection.ts";
import type { MountRequest } from "../mounts/plan/request.ts";
import type { BlockDevice } from "../probe/block-device.ts";
import { statPath } from "../probe/files.ts";
import { disksBelow } from "../probe/related-devices.ts";
import type { SystemMounts } from "../probe/system-mounts.ts";
import { hasTransientUnit, layersBelow } from "../probe/unit-files.ts";
import { isLive } from "../systemd/bus/manager.ts";
import type { Unit } from "../systemd/unit/unit.ts";
import { layersUnder, ownLayer, sourceOf, stablePath } from "./devices.ts";
import { joinMembers } from "./join-members.ts";

const MAX_ROUNDS = 20;

/**
 * Keeps layers open while one call builds on them, since what is inside a layer can be probed only once it is open.
 * Each layer is required by a unit that lasts until the call ends or the process dies. systemd then stops every layer
 * that no mount or item requires. After a failure, the mounts that the call has made are unmounted first.
 */
export class StackBuilder implements LayerBuilder {
  members: Members | undefined;
  /** The units that this call has started, lowest first. */
  private readonly started: Unit[] = [];
  private readonly lasting: string[] = [];

  private readonly reported = new Set<Unit>();

  private constructor(
    readonly context: Context,
    /** Each hold, with the unit that it holds. */
    private readonly holds: Map<string, string>,
    /** The places at which this builder has mounted. */
    private readonly mounted: string[],
  ) {}

  static async around<Result>(context: Context, work: (builder: StackBuilder) => Promise<Result>): Promise<Result> {
    const holds = new Map<string, string>();
    const mounted: string[] = [];
    let needed: string[] = [];
    try {
      const result = await allOrNothing({ ...context, block: true }, (step) =>
        work(new StackBuilder(step, holds, mounted)),
      );
      needed = layersOfMounts(context, mounted);
      return result;
    } finally {
      const release = [...holds.values()].every((name) => needed.includes(name)) ? endHolds : releaseLayers;
      if (holds.size > 0) await cleanUpOrWarn(context, (later) => release(later, [...holds.keys()]));
    }
  }

  /** Mounts an opened source. Mounts that are made together may share one reading of the others. */
  async mount(given: MountRequest, top: Opened, systemMounts?: SystemMounts): Promise<Outcome> {
    const { context } = this;
    const { request, opened } = await joinMembers(this, given, top);
    const { source, requires } = opened;
    const disks = source.device ? disksBelow(source.device).filter((one) => !ownLayer(one, context)) : [];
    const mount = (stacked: MountRequest): Promise<Outcome> =>
      mountSource(context, stacked, source, systemMounts ?? readMounts(context));
    // A snapshot that closed with an idle automount would lose its changes, and an unpacked image could not come back.
    const lasting = source.origin && isProtected(request) ? requires : [];
    const kept = { ...request, stack: { requires, lasting: [...(request.stack?.lasting ?? []), ...lasting] } };
    return this.mountWith(kept, requires, mount, disks.length === 1 ? disks[0]?.node : undefined);
  }

  /** Has `mount` mount a request on top of the units `requires`. The outcome also has the layers started since the last. */
  async mountWith(
    request: MountRequest,
    requires: readonly string[],
    mount: (stacked: MountRequest) => Promise<Outcome>,
    disk?: string,
  ): Promise<Outcome> {
    // An item's mount may go through a second builder, and the first has started the lasting units.
    const stack = { requires, lasting: [...(request.stack?.lasting ?? []), ...this.lasting], disk };
    const outcome = await mount({ ...request, stack: requires.length > 0 ? stack : undefined });
    if (outcome.where !== undefined) this.mounted.push(outcome.where);
    const layers = this.takeUnreported().reverse();
    return {
      ...outcome,
      units: [...outcome.units, ...layers.map(({ name }) => name)],
      planned: [...(outcome.planned ?? []), ...layers],
    };
  }

  /** Gives the started layers that no outcome lists yet, and notes them as listed. `names` limits which. */
  takeUnreported(names?: readonly string[]): Unit[] {
    const units = this.started.filter((unit) => !this.reported.has(unit) && (names?.includes(unit.name) ?? true));
    for (const unit of units) this.reported.add(unit);
    return units;
  }

  async startLasting(unit: Unit): Promise<void> {
    if (this.lasting.includes(unit.name)) return;
    await this.startUnit(unit);
    this.lasting.push(unit.name);
  }

  unitsBelow(device: BlockDevice): string[] {
    return layersUnder(device, this.context);
  }

  stablePath(device: BlockDevice): string {
    return stablePath(device);
  }

  async startUnit(unit: Unit): Promise<void> {
    if (this.context.dryRun) return void (this.hasStarted([unit.name]) || this.started.push(unit));
    this.requireRoot();
    await ensureUdevRules();
    for (let round = 0; round < MAX_ROUNDS; round++) {
      if (await this.holdExisting(unit.name)) return;
      if (await this.hold(unit.name, [unit])) return void this.started.push(unit);
    }
    throw new StcError("conflict", `systemd keeps an old ${unit.name}`);
  }

  /** A unit that is active though someone has closed its device is started anew. */
  async startDevice(
    unit: Unit,
    path: string,
    find: () => Promise<BlockDevice | undefined>,
    foreseen?: Foreseen,
  ): Promise<Opened> {
    const startedBefore = this.started.length;
    const isPlanned = this.context.dryRun && !((await this.holdExisting(unit.name)) && (await find()));
    if (isPlanned || !this.context.dryRun) await this.startUnit(unit);
    if (isPlanned) return { source: { ...foreseen, kind: "planned", what: path }, requires: [unit.name] };
    let device = await find();
    if (!device) {
      await stopUnit(this.context, unit.name);
      await this.startUnit(unit);
    }
    // A layer's programs wait for udev to see the device, so only the events that this has set off may be left.
    if (!device || statPath("/run/udev/queue")) {
      await this.settle();
      device = await find();
    }
    if (!device) throw new StcError("failed", `${unit.name} started, but ${path} did not appear`);
    // A device that has just been made to pass bytes on need not be probed for them again.
    const { signature } = foreseen ?? {};
    const known =
      this.started.length > startedBefore && (signature?.type ?? signature?.partitionTable) ? signature : undefined;
    return { source: await sourceOf(device, known), requires: [unit.name] };
  }

  async holdExisting(name: string): Promise<boolean> {
    const { manager, dryRun } = this.context;
    if (dryRun) return hasTransientUnit(name, this.context.host.scope);
    let [state] = await manager.listUnitsByNames([name]);
    if (state?.jobType === "stop") await awaitJob(this.context, state.job);
    if (state?.load === "loaded" && (!isLive(state) || state.jobType === "stop")) {
      // A failure, its own or that of a unit above, keeps a dead layer loaded with its old settings.
      const dead = await manager.listUnitsByNames([name, ...(await manager.dependencies(name, "RequiredBy"))]);
      for (const { name, active } of dead) if (active === "failed") await manager.resetFailedUnit(name);
      [state] = await manager.listUnitsByNames([name]);
    }
    return state?.load === "loaded" && this.hold(name, []);
  }

  async useDevice(device: BlockDevice, otherwise: readonly string[]): Promise<Opened> {
    const requires: string[] = [];
    for (const layer of layersUnder(device, this.context)) if (await this.holdExisting(layer)) requires.push(layer);
    return { source: await sourceOf(device), requires: requires.length > 0 ? requires : otherwise };
  }

  hasStarted(names: readonly string[]): boolean {
    return this.started.some(({ name }) => names.includes(name));
  }

  /** A program that udev runs must not wait for udev. */
  async settle(): Promise<void> {
    if (this.context.dryRun || process.env.DEVPATH || !statPath("/run/udev/control")) return;
    await runProgram(["udevadm", "settle", "--timeout=20"]);
  }

  requireRoot(): void {
    if (!isRoot()) throw new StcError("permission-denied", "setting up the layers below a file system needs root");
  }

  private async hold(name: string, units: readonly Unit[]): Promise<boolean> {
    const hold = holdUnit([name]);
    const held = await submit(this.context, [hold, ...units]);
    if (held) this.holds.set(hold.name, name);
    return held;
  }
}

/** The layers below what is mounted at these places now. An automount may go idle at any moment, and does not count. */
function layersOfMounts(context: Context, places: readonly string[]): string[] {
  if (places.length === 0 || context.dryRun) return [];
  const systemMounts = readMounts(context);
  const lasting = places.filter((where) => systemMounts.table.isMounted(where) && !systemMounts.table.isArmed(where));
  return layersBelow(
    lasting.flatMap((where) => systemMounts.configuredAt(where)?.requires ?? []),
    context.host.scope,
  );
}
