import { hasCode } from "../../base/error.ts";
import { isBelow, isDevicePath } from "../../base/paths.ts";
import type { Context } from "../../jobs/context.ts";
import { filesBelow } from "../../probe/related-devices.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import type { UnitState } from "../../systemd/bus/manager.ts";
import { isLive } from "../../systemd/bus/manager.ts";
import { pathUnitName } from "../../systemd/unit/name.ts";
import { isDeviceLayerName, isSupportName } from "../../systemd/unit/own-names.ts";
import { inStopOrder } from "./order.ts";
import { withTheirDependents } from "./services.ts";

/** The mount points that must go before each mount point can. It remembers its answers. */
export class Dependents {
  private readonly known = new Map<string, Promise<string[]>>();
  /** For each mount point, the running units that are no mounts and that systemd stops along with it. */
  readonly services = new Map<string, string[]>();
  /** For each mount point, the layers of stc's that lie on it and that systemd stops along with it. */
  readonly layers = new Map<string, string[]>();
  private images: Map<string, string[]> | undefined;

  constructor(
    private readonly context: Context,
    private readonly systemMounts: SystemMounts,
    /** Whether each unit is stopped without those that require it. */
    private readonly alone = false,
  ) {}

  /** Those inside it, those whose image lies on it, and those that systemd would stop along with it. */
  of(where: string): Promise<string[]> {
    const found = this.known.get(where) ?? this.find(where);
    this.known.set(where, found);
    return found;
  }

  /** These and all their dependents, at any depth. */
  async closure(mountPoints: readonly string[]): Promise<string[]> {
    const all = new Set(mountPoints);
    for (const where of all) for (const dependent of await this.of(where)) all.add(dependent);
    return [...all];
  }

  /** Sorts mount points into groups that can stop together. Whatever depends on a mount is in an earlier group. */
  async steps(mountPoints: ReadonlySet<string>): Promise<string[][]> {
    const before = new Map(
      await Promise.all([...mountPoints].map(async (where) => [where, await this.of(where)] as const)),
    );
    return inStopOrder(before);
  }

  /** Those of these places that are taken, in an order in which they can be mounted again. */
  async inMountOrder(mountPoints: ReadonlySet<string>): Promise<string[]> {
    const { table } = this.systemMounts;
    // A bind can be made again only after the mount that it was made from, which is older.
    const age = (where: string): number => table.entries.findIndex((entry) => entry.where === where);
    const steps = (await this.steps(mountPoints)).reverse();
    return steps.flatMap((step) =>
      step.filter((where) => table.has(where)).sort((one, other) => age(one) - age(other)),
    );
  }

  private async find(where: string): Promise<string[]> {
    const { table } = this.systemMounts;
    const inside = table.mountsInside(where);
    // systemd goes by paths, and so also counts the mounts that this one hides.
    const required = (this.alone ? [] : await this.requiring(where).catch(this.withoutManager)).filter(
      (other) => table.has(other) || table.hiddenBy(other) === undefined,
    );
    return [...new Set([...inside, ...this.imagesOn(where), ...required])].filter((other) => other !== where);
  }

  private imagesOn(where: string): string[] {
    if (!this.images) {
      this.images = new Map();
      const { table } = this.systemMounts;
      const onDevices = table.entries.filter((entry) => isDevicePath(entry.source));
      for (const record of onDevices.flatMap((entry) => this.systemMounts.at(entry.where))) {
        const files = record.devices.flatMap(filesBelow);
        for (const holder of files.filter((file) => !isBelow(file, record.where)).map((file) => table.holding(file))) {
          this.images.set(holder, [...(this.images.get(holder) ?? []), record.where]);
        }
      }
    }
    return this.images.get(where) ?? [];
  }

  /** A dry run works also where no systemd runs. */
  private readonly withoutManager = (error: unknown): string[] => {
    if (this.context.dryRun && this.context.local && hasCode(error, "no-manager")) return [];
    throw error;
  };

  private async requiring(where: string): Promise<string[]> {
    const { manager, local } = this.context;
    const direct = await manager.dependencies(pathUnitName(where, "mount"), "RequiredBy", "BoundBy");
    // A mount made by mount(8) has no unit file, and then systemd ties nothing below to it.
    const loaded = local
      ? []
      : await manager.listUnitsByPatterns([
          `${pathUnitName(where, "mount").slice(0, -6).replaceAll("\\", "?")}-*mount`,
        ]);
    const others = await manager.listUnitsByNames(
      direct.filter((name) => !/\.target$/.test(name) && !isSupportName(name)),
    );
    const onLayers = await this.aboveLayers(where, direct.filter(isDeviceLayerName));
    const names = [...others, ...loaded, ...onLayers].filter(isLive).map(({ name }) => name);
    const isMount = (name: string): boolean => /\.(auto)?mount$/.test(name);
    this.services.set(
      where,
      await withTheirDependents(
        this.context,
        names.filter((name) => !isMount(name)),
      ),
    );
    return Promise.all(names.filter(isMount).map((name) => manager.mountPointOf(name)));
  }

  /** The mounts and automounts that need these layers, or further layers above them. */
  private async aboveLayers(where: string, lowest: readonly string[]): Promise<UnitState[]> {
    const { manager } = this.context;
    const [layers, mounts] = [new Set<string>(), [] as UnitState[]];
    for (let level = lowest; level.length > 0; ) {
      const live = (await manager.listUnitsByNames(level)).filter((state) => isLive(state) && !layers.has(state.name));
      mounts.push(...live.filter(({ name }) => /\.(auto)?mount$/.test(name)));
      const found = live.map(({ name }) => name).filter(isDeviceLayerName);
      for (const name of found) layers.add(name);
      level = (await Promise.all(found.map((name) => manager.dependencies(name, "RequiredBy", "WantedBy")))).flat();
    }
    this.layers.set(where, [...layers]);
    return mounts;
  }
}
