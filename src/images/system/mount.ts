import { StcError } from "../../base/error.ts";
import { isAtOrBelow } from "../../base/paths.ts";
import type { FstabEntry } from "../../formats/fstab.ts";
import { isDiscoverable } from "../../formats/image/dissect.ts";
import { hasTable } from "../../formats/signature.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { Opened } from "../../layers/opened.ts";
import { sourceAlone } from "../../layers/opened.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { combineOutcomes } from "../../mounts/outcome.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import { statPath } from "../../probe/files.ts";
import { resolveInside } from "../../probe/inside.ts";
import { readPartitions } from "../../probe/partitions.ts";
import { layersBelow } from "../../probe/unit-files.ts";
import type { StackBuilder } from "../../stack/builder.ts";
import { isSameType } from "../../systemd/unit/file-systems.ts";
import { isMountFlag } from "../../systemd/unit/kernel-options.ts";
import { isBind, optionName, unlessGiven } from "../../systemd/unit/mount-options.ts";
import { isDeviceLayerName } from "../../systemd/unit/own-names.ts";
import { readOnlyOptions } from "../disk.ts";
import type { GivenDisks, Part } from "../given-disks.ts";
import { chooseMountPoint, mountPartitioned } from "../partitioned.ts";
import type { TreeRequest } from "../tree.ts";
import { cannotBeMade } from "../tree.ts";
import { chooseSystem } from "./choose.ts";
import { SystemDevices } from "./devices.ts";
import type { System } from "./find.ts";
import { inMountOrder, safeOptions, whyLeftOut } from "./lines.ts";

/** --tree: mounts the system that is installed on the given disks as its own fstab and crypttab describe it. */
export async function mountSystem(
  builder: StackBuilder,
  disks: GivenDisks,
  first: Opened,
  given: MountRequest,
): Promise<Outcome> {
  const { context } = builder;
  const { what } = first.source.origin ?? first.source;
  const where = await chooseMountPoint(context, first.source, given, true);
  const system = await chooseSystem(builder, disks, given);
  const [failure] = disks.failures.values();
  if (context.dryRun && !failure) {
    context.report.warn("a dry run mounts nothing, and so cannot read the system's fstab: only the layers are shown");
    const planned = builder.takeUnreported().reverse();
    const changed = !readMounts(context).table.has(where);
    return { what, where, type: undefined, units: planned.map(({ name }) => name), changed, state: "mounted", planned };
  }
  // Such an image needs no fstab, and may have no root either.
  const isPicked = given.partition !== undefined || given.volume !== undefined;
  if (
    !system?.fstab.length &&
    !isPicked &&
    hasTable(first.source.signature) &&
    isDiscoverable(await readPartitions(first.source, false))
  )
    return mountPartitioned(builder, first, given);
  if (!system) throw failure ?? noSystemError(disks, isPicked);

  const options = [
    ...unlessGiven(given.options, "nosuid", "suid"),
    ...unlessGiven(given.options, "nodev", "dev"),
    ...given.options,
  ];
  const request = {
    ...given,
    ...{ where, group: where, automount: false, canonicalize: false, partition: undefined, volume: undefined },
    options: options.filter((option) => optionName(option) !== "subvol"),
    generatedDirectories: given.where === undefined ? [where] : [],
  };
  const mounts = await new SystemTree(builder, disks, system, request).mount();
  for (const disk of disks.unused) context.report.warn(`the system uses nothing on the member ${disk}`);

  // Layers that were opened only to look for the system are about to close again.
  const outcome = combineOutcomes(what, where, mounts);
  const systemMounts = readMounts(context);
  const needed = layersBelow(
    mounts.flatMap((mount) => systemMounts.configuredAt(mount.where ?? "")?.requires ?? []),
    context.host.scope,
  );
  const stays = (unit: string): boolean => !isDeviceLayerName(unit) || needed.includes(unit);
  return {
    ...outcome,
    units: outcome.units.filter(stays),
    mounts: mounts.map((mount) => ({ ...mount, units: mount.units.filter(stays) })),
  };
}

function noSystemError({ parts }: GivenDisks, isPicked: boolean): StcError {
  const found = parts.flatMap(({ signature: { type, label }, partition }) =>
    type === undefined
      ? []
      : [partition ? `partition ${partition.number}` : "-", type, label ?? ""].join("  ").trimEnd(),
  );
  return new StcError(
    "not-mountable",
    `${isPicked ? "what was picked" : "it"} holds no system: no file system has /etc/fstab or /etc/os-release beside /usr`,
    {
      details: found,
      remedy: "Leave out --tree to mount its file systems side by side.",
    },
  );
}

/** The mounts of one system below one place. */
class SystemTree {
  private readonly mounts: Outcome[] = [];
  /** The places in the system whose lines were not mounted. */
  private readonly leftOut: string[] = [];
  private readonly devices: SystemDevices;

  constructor(
    private readonly builder: StackBuilder,
    private readonly disks: GivenDisks,
    private readonly system: System,
    private readonly request: TreeRequest & { readonly what: string },
  ) {
    this.devices = new SystemDevices(disks, system, request.where);
  }

  /** Only the root must mount. Every other line that does not is named, with the cause. */
  async mount(): Promise<Outcome[]> {
    const { root, subvolume, fstab } = this.system;
    const { context } = this.builder;
    const line = fstab.find(({ where }) => where === "/");
    // A root that its system mounts read-only is still one that the user may want to repair.
    const options = safeOptions(line?.options ?? [], root.signature.type).filter(
      (option) => !/^(ro$|subvol)/.test(option),
    );
    await this.mountPart(root, this.request.where, [...options, ...(subvolume ? [`subvol=${subvolume}`] : [])]);

    for (const entry of inMountOrder(fstab.filter((other) => other !== line))) {
      try {
        await this.mountLine(entry);
      } catch (error) {
        if (!(error instanceof StcError) || error.code === "interrupted") throw error;
        if (entry.where !== undefined) this.leftOut.push(entry.where);
        const text = `line ${entry.line} of its fstab (${entry.where ?? entry.type ?? "?"}) is left out: ${error.message}`;
        if (error.code === "unsupported") context.report.notice(text);
        else context.report.warn(text, error.details);
      }
    }
    return this.mounts;
  }

  private async mountLine(entry: FstabEntry): Promise<void> {
    const { what, type, options } = entry;
    const reason = whyLeftOut(entry);
    if (reason) throw new StcError(entry.error ? "invalid-config" : "unsupported", reason);
    if (isBind(options, type)) return this.bind(entry, this.placeOf(entry));
    const part = await this.devices.fileSystemNamed(what);
    const found = part.signature.type ?? "";
    if (type !== undefined && !isSameType(type, found) && !type.startsWith(found))
      throw new StcError("not-mountable", `${what} holds ${found}, not ${type}`);
    await this.mountPart(part, this.placeOf(entry), safeOptions(options, found));
  }

  /** Its symlinks are followed as if the tree were the root directory. */
  private placeOf(entry: FstabEntry): string {
    const where = resolveInside(this.request.where, entry.where ?? "/");
    if (this.mounts.some((mount) => mount.where !== undefined && isAtOrBelow(mount.where, where)))
      throw new StcError("conflict", `it leads to ${where}, and would hide what is mounted there`);
    if (cannotBeMade(this.builder.context, where))
      throw new StcError("not-found", "that directory does not exist, and its file system is read-only");
    return where;
  }

  private async mountPart(part: Part, where: string, own: readonly string[]): Promise<void> {
    const opened = await part.open();
    const isProtected = part.partition?.readOnly && !opened.source.throwAway;
    const all = [...own, ...this.request.options];
    const options = [...new Set(isProtected ? readOnlyOptions(all, opened.source) : all)];
    this.mounts.push(await this.builder.mount({ ...this.request, where, options }, opened));
    this.disks.markUsed(part);
  }

  private async bind({ what, options }: FstabEntry, where: string): Promise<void> {
    const source = resolveInside(this.request.where, what);
    const missing = this.leftOut.find((place) => isAtOrBelow(source, resolveInside(this.request.where, place)));
    if (missing) throw new StcError("unsupported", `it binds from ${missing}, which is left out`);
    if (!statPath(source)) throw new StcError("not-found", `the system has no ${what}`);
    const flags = [...safeOptions(options, undefined), ...this.request.options].filter(isMountFlag);
    const request = {
      ...this.request,
      what: source,
      where,
      options: ["bind", ...new Set(flags)],
      owner: undefined,
      mapOwner: undefined,
    };
    this.mounts.push(await this.builder.mount(request, sourceAlone("bind", source)));
  }
}
