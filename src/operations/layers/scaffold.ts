import { StcError } from "../../error.ts";
import { isLive } from "../../manager/manager.ts";
import { type Base, deviceLayerName } from "../../plan/device-layer.ts";
import { holdUnit } from "../../plan/hold.ts";
import { arrayPath } from "../../plan/raid.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { statPath } from "../../probe/files.ts";
import { mappingOf } from "../../probe/mapping.ts";
import { signatureOfDevice, signatureOfFile } from "../../probe/signature.ts";
import type { Source } from "../../probe/source.ts";
import { hasTransientUnit } from "../../probe/unit-files.ts";
import { runProgram } from "../../run.ts";
import type { Unit } from "../../unit/unit.ts";
import { releaseLayers, stopUnit } from "../release.ts";
import { awaitJob, forCleanUp, type Session } from "../session.ts";
import { submit } from "../submit.ts";

/** Something to build on, and the units that provide it. */
export interface Footing {
  readonly source: Source;
  readonly requires: readonly string[];
}

const MAX_ROUNDS = 20;

/**
 * Holds layers up while a command builds on them: what lies inside a layer can be probed only once it is open. When
 * the scaffold is taken away, or the process dies, every layer that no mount or item needs by then is undone.
 */
export class Scaffold {
  /** The layers that this command added, lowest first. */
  readonly raised: Unit[] = [];
  /** The units that an automount must keep, because they own a key. */
  readonly keeps: string[] = [];
  private readonly holds: string[] = [];

  private constructor(readonly session: Session) {}

  static async around<Result>(session: Session, work: (scaffold: Scaffold) => Promise<Result>): Promise<Result> {
    const scaffold = new Scaffold({ ...session, block: true });
    try {
      return await work(scaffold);
    } finally {
      if (scaffold.holds.length > 0) await releaseLayers(forCleanUp(session), scaffold.holds);
    }
  }

  /** Starts a layer, or joins the one of that name. */
  async raise(unit: Unit): Promise<void> {
    if (this.session.dryRun) return void this.raised.push(unit);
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

  /** Builds on a device that is there already. If it is a layer of ours, it gains one more user. */
  async standOn(device: BlockDevice, otherwise: readonly string[]): Promise<Footing> {
    const own = ownLayer(device, this.session);
    return { source: await sourceOf(device), requires: own && (await this.join(own)) ? [own] : otherwise };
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
    if (process.geteuid?.() !== 0) throw new StcError("setting up the layers below a file system needs root");
  }

  private async hold(name: string, units: readonly Unit[]): Promise<boolean> {
    const hold = holdUnit(process.pid, Math.random().toString(36).slice(2, 8), name);
    const held = await submit(this.session, [hold, ...units]);
    if (held) this.holds.push(hold.name);
    return held;
  }
}

/** The unit of ours that made a device, if there is one. */
export function ownLayer(device: BlockDevice, { host }: Session): string | undefined {
  const mapping = mappingOf(device.disk);
  const name = mapping && mapping.kind !== "other" ? deviceLayerName(mapping.kind, mapping.identity) : undefined;
  return name !== undefined && hasTransientUnit(name, host.scope) ? name : undefined;
}

export function baseOf({ source, requires }: Footing): Base {
  return { paths: [source.link ?? source.what], requires };
}

/** A path that means the same device after it has been closed and opened again. */
export function lastingPath(device: BlockDevice): string {
  const mapping = mappingOf(device.disk);
  if (mapping?.kind !== "raid") return device.path;
  return arrayPath(mapping.identity) + (device.isPartition ? `-part${device.attribute("partition")}` : "");
}

/** blkid goes first: udev's record of a mapping's number may still be that of an earlier one. */
async function sourceOf(device: BlockDevice): Promise<Source> {
  const signature = (await signatureOfFile(device.node)) ?? (await signatureOfDevice(device));
  return { kind: "device", what: lastingPath(device), device, signature, readOnly: device.readOnly };
}
