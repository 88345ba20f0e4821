import { isLive } from "../../manager/manager.ts";
import { isBelow } from "../../paths.ts";
import { isLayerName } from "../../plan/layer.ts";
import type { Attachments } from "../../probe/attachments.ts";
import { disksBelow } from "../../probe/stack.ts";
import { pathUnitName } from "../../unit/name.ts";
import { inWaves } from "../../waves.ts";
import type { Session } from "../session.ts";

/** The mount points that must go before each mount point can. It remembers its answers. */
export class Dependents {
  private readonly known = new Map<string, Promise<string[]>>();
  /** For each mount point, the running units that are no mounts and that systemd stops along with it. */
  readonly services = new Map<string, string[]>();
  private images: Map<string, string[]> | undefined;

  constructor(
    private readonly session: Session,
    private readonly seen: Attachments,
  ) {}

  /** Those inside it, those whose image lies on it, and those that systemd would stop along with it. */
  of(where: string): Promise<string[]> {
    const found = this.known.get(where) ?? this.find(where);
    this.known.set(where, found);
    return found;
  }

  /** These and all their dependents, at any depth. */
  async closure(places: readonly string[]): Promise<string[]> {
    const all = new Set(places);
    for (const where of all) for (const dependent of await this.of(where)) all.add(dependent);
    return [...all];
  }

  /** Sorts places into waves: all that depends on a place is in an earlier wave. */
  async waves(places: ReadonlySet<string>): Promise<string[][]> {
    const before = new Map(await Promise.all([...places].map(async (where) => [where, await this.of(where)] as const)));
    return inWaves(before);
  }

  private async find(where: string): Promise<string[]> {
    const { table } = this.seen;
    const inside = table.mountsInside(where);
    // systemd goes by paths, and so also counts the mounts that this one hides.
    const required = (await this.requiring(where)).filter(
      (other) => table.has(other) || table.hiddenBy(other) === undefined,
    );
    return [...new Set([...inside, ...this.imagesOn(where), ...required])].filter((other) => other !== where);
  }

  private imagesOn(where: string): string[] {
    if (!this.images) {
      this.images = new Map();
      const { table } = this.seen;
      const looped = table.entries.filter((entry) => /^\/dev\/(loop|md|mapper)/.test(entry.source));
      for (const attachment of looped.flatMap((entry) => this.seen.at(entry.where))) {
        const files = attachment.devices.flatMap(disksBelow).flatMap(({ backingFile }) => backingFile ?? []);
        for (const holder of files
          .filter((file) => !isBelow(file, attachment.where))
          .map((file) => table.holding(file))) {
          this.images.set(holder, [...(this.images.get(holder) ?? []), attachment.where]);
        }
      }
    }
    return this.images.get(where) ?? [];
  }

  private async requiring(where: string): Promise<string[]> {
    const { manager, dryRun, local } = this.session;
    if (dryRun && local) return [];
    const direct = await manager.dependencies(pathUnitName(where, "mount"), "RequiredBy", "BoundBy");
    // A mount made by mount(8) has no unit file, and then systemd ties nothing below to it.
    const loaded = local
      ? []
      : await manager.listUnitsByPatterns([
          `${pathUnitName(where, "mount").slice(0, -6).replaceAll("\\", "?")}-*mount`,
        ]);
    const others = await manager.listUnitsByNames(
      direct.filter((name) => !/\.target$/.test(name) && !isLayerName(name)),
    );
    const names = [...others, ...loaded].filter(isLive).map(({ name }) => name);
    const isMount = (name: string): boolean => /\.(auto)?mount$/.test(name);
    this.services.set(
      where,
      names.filter((name) => !isMount(name)),
    );
    return Promise.all(names.filter(isMount).map((name) => manager.mountPointOf(name)));
  }
}
