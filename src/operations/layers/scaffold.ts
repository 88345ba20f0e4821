import { StcError } from "../../error.ts";
import { isLive } from "../../manager/manager.ts";
import { holdUnit } from "../../plan/hold.ts";
import type { MountRequest } from "../../plan/request.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { statPath } from "../../probe/files.ts";
import { disksBelow } from "../../probe/stack.ts";
import { hasTransientUnit } from "../../probe/unit-files.ts";
import { isRoot } from "../../root.ts";
import { runProgram } from "../../run.ts";
import { uniqueToken } from "../../token.ts";
import type { Unit } from "../../unit/unit.ts";
import { mount, mountSource } from "../mount.ts";
import type { Outcome } from "../outcome.ts";
import { releaseLayers, stopUnit } from "../release.ts";
import { awaitJob, forCleanUp, look, type Session } from "../session.ts";
import { submit } from "../submit.ts";
import { unmount } from "../unmount.ts";
import { type Footing, layersUnder, ownLayer, sourceOf } from "./footing.ts";

const MAX_ROUNDS = 20;

/**
 * Holds layers up while a command builds on them: what lies inside a layer can be probed only once it is open. When
 * the scaffold is taken away, or the process dies, every layer that no mount or item needs by then is undone. After a
 * failure, so are the mounts that were made from it.
 */
export class Scaffold {
  /** The layers that this command added, lowest first. */
  readonly raised: Unit[] = [];
  /** The units that an automount must keep, because they own a key. */
  readonly keeps: string[] = [];
  private readonly holds: string[] = [];
  private readonly mounted: string[] = [];
  private readonly reported = new Set<Unit>();

  private constructor(readonly session: Session) {}

  static async around<Result>(session: Session, work: (scaffold: Scaffold) => Promise<Result>): Promise<Result> {
    const scaffold = new Scaffold({ ...session, block: true });
    try {
      return await work(scaffold);
    } catch (error) {
      await scaffold.unmountAll().catch((left: StcError) => session.report.warn(left.message, left.details));
      throw error;
    } finally {
      if (scaffold.holds.length > 0) await releaseLayers(forCleanUp(session), scaffold.holds);
    }
  }

  /** Mounts what the request names, or else an open footing. The outcome also has the layers raised since the last. */
  async mount(request: MountRequest, footing?: Footing): Promise<Outcome> {
    const { session } = this;
    const requires = footing?.requires ?? request.stack?.requires ?? [];
    const [disk, ...others] = footing?.source.device
      ? disksBelow(footing.source.device).filter((one) => !ownLayer(one, session))
      : [];
    const stack = {
      requires,
      // An item's mount goes through a second scaffold, and the first owns the keys.
      keeps: [...(request.stack?.keeps ?? []), ...this.keeps],
      disk: others.length === 0 ? disk?.node : undefined,
    };
    const stacked = { ...request, stack: requires.length > 0 ? stack : undefined };
    const outcome = await (footing
      ? mountSource(session, stacked, footing.source, look(session))
      : mount(session, stacked));
    if (outcome.changed && outcome.where && !session.dryRun) this.mounted.push(outcome.where);
    const layers = this.takeUnreported().reverse();
    return {
      ...outcome,
      units: [...outcome.units, ...layers.map(({ name }) => name)],
      planned: [...(outcome.planned ?? []), ...layers],
    };
  }

  /** The layers that no outcome has shown yet, of all or of those with these names. */
  takeUnreported(names?: readonly string[]): Unit[] {
    const units = this.raised.filter((unit) => !this.reported.has(unit) && (names?.includes(unit.name) ?? true));
    for (const unit of units) this.reported.add(unit);
    return units;
  }

  async unmountAll(): Promise<void> {
    const failed = (await unmount(forCleanUp(this.session), this.mounted.splice(0), {})).find(({ error }) => error);
    if (failed) throw failed.error;
  }

  /** Starts a layer, or joins the one of that name. */
  async raise(unit: Unit): Promise<void> {
    if (this.session.dryRun) return void (this.hasRaised([unit.name]) || this.raised.push(unit));
    this.requireRoot();
    for (let round = 0; round < MAX_ROUNDS; round++) {
      if (await this.join(unit.name)) return;
      if (await this.hold(unit.name, [unit])) return void this.raised.push(unit);
    }
    throw new StcError(`systemd keeps an old ${unit.name}`);
  }

  /** The same for a layer that makes a device. A layer whose device was closed behind its back is started anew. */
  async raiseDevice(unit: Unit, path: string, find: () => Promise<BlockDevice | undefined>): Promise<Footing> {
    await this.raise(unit);
    if (this.session.dryRun) return { source: { kind: "planned", what: path }, requires: [unit.name] };
    if (!(await find())) {
      await stopUnit(this.session, unit.name);
      await this.raise(unit);
    }
    await this.settle();
    const device = await find();
    if (!device) throw new StcError(`${unit.name} started, but ${path} did not appear`);
    return { source: await sourceOf(device), requires: [unit.name] };
  }

  /** Holds a layer that the manager has, and starts it if an idle automount had let it go. Gives whether there is one. */
  async join(name: string): Promise<boolean> {
    const { manager, dryRun } = this.session;
    if (dryRun) return hasTransientUnit(name, this.session.host.scope);
    let [state] = await manager.listUnitsByNames([name]);
    if (state?.jobType === "stop") await awaitJob(this.session, state.job);
    if (state?.load === "loaded" && (!isLive(state) || state.jobType === "stop")) {
      // A failure, its own or that of a unit above, keeps a dead layer loaded with its old settings.
      const dead = await manager.listUnitsByNames([name, ...(await manager.dependencies(name, "RequiredBy"))]);
      for (const { name, active } of dead) if (active === "failed") await manager.resetFailedUnit(name);
      [state] = await manager.listUnitsByNames([name]);
    }
    return state?.load === "loaded" && this.hold(name, []);
  }

  /** Builds on a device that is there already. The layers of ours that it rests on gain one more user. */
  async standOn(device: BlockDevice, otherwise: readonly string[]): Promise<Footing> {
    const requires: string[] = [];
    for (const layer of layersUnder(device, this.session)) if (await this.join(layer)) requires.push(layer);
    return { source: await sourceOf(device), requires: requires.length > 0 ? requires : otherwise };
  }

  /** Whether this command set up one of these, so that what udev has put on top of it is our doing too. */
  hasRaised(names: readonly string[]): boolean {
    return this.raised.some(({ name }) => names.includes(name));
  }

  /** udev assembles arrays and activates volumes by itself, and must be done before we look. */
  async settle(): Promise<void> {
    if (this.session.dryRun || process.env.DEVPATH || !statPath("/run/udev/control")) return;
    await runProgram(["udevadm", "settle", "--timeout=20"]);
  }

  requireRoot(): void {
    if (!isRoot()) throw new StcError("setting up the layers below a file system needs root");
  }

  private async hold(name: string, units: readonly Unit[]): Promise<boolean> {
    const hold = holdUnit(uniqueToken(), process.pid, name);
    const held = await submit(this.session, [hold, ...units]);
    if (held) this.holds.push(hold.name);
    return held;
  }
}
