import { StcError } from "../../base/error.ts";
import { limitTo, MAX_JOBS } from "../../base/limit.ts";
import { isAtOrBelow } from "../../base/paths.ts";
import type { FstabEntry } from "../../formats/fstab.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { sourceAlone } from "../../layers/opened.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { statPath } from "../../probe/files.ts";
import { resolveInside } from "../../probe/inside.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import type { StackBuilder } from "../../stack/builder.ts";
import { isSameType } from "../../systemd/unit/file-systems.ts";
import { isMountFlag } from "../../systemd/unit/kernel-options.ts";
import { isBind } from "../../systemd/unit/mount-options.ts";
import { readOnlyOptions } from "../disk.ts";
import type { GivenDisks, Part } from "../given-disks.ts";
import type { TreeRequest } from "../tree.ts";
import { cannotBeMade } from "../tree.ts";
import { SystemDevices } from "./devices.ts";
import type { System } from "./find.ts";
import { inMountOrder, safeOptions, whyLeftOut } from "./lines.ts";

/** The mounts of one system below one place. */
export class SystemTree {
  private readonly mounts: Outcome[] = [];
  /** The places in the system whose lines were not mounted. */
  private readonly leftOut: string[] = [];
  private readonly devices: SystemDevices;
  /** The file systems that a line has mounted, by the name that it has for them. */
  private readonly mounted = new Map<string, Part>();
  /** Further mounts of those, none of which lies in another. They are sent to the manager together. */
  private readonly waiting: { entry: FstabEntry; part: Part; where: string }[] = [];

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
    const line = fstab.find(({ where }) => where === "/");
    // A root that its system mounts read-only is still one that the user may want to repair.
    const options = safeOptions(line?.options ?? [], root.signature.type).filter(
      (option) => !/^(ro$|subvol)/.test(option),
    );
    this.mounts.push(
      await this.mountPart(root, this.request.where, [...options, ...(subvolume ? [`subvol=${subvolume}`] : [])]),
    );

    for (const entry of inMountOrder(fstab.filter((other) => other !== line)))
      await this.mountLine(entry).catch((error: unknown) => this.leaveOut(entry, error));
    await this.mountWaiting();
    return this.mounts;
  }

  private leaveOut(entry: FstabEntry, error: unknown): void {
    const { report } = this.builder.context;
    if (!(error instanceof StcError) || error.code === "interrupted") throw error;
    if (entry.where !== undefined) this.leftOut.push(entry.where);
    const text = `line ${entry.line} of its fstab (${entry.where ?? entry.type ?? "?"}) is left out: ${error.message}`;
    if (error.code === "unsupported") report.notice(text);
    else report.warn(text, error.details);
  }

  /** The first mount of a file system goes alone, since it may be checked, or need a key from another. */
  private async mountLine(entry: FstabEntry): Promise<void> {
    const { what, type, options } = entry;
    const reason = whyLeftOut(entry);
    if (reason) throw new StcError(entry.error ? "invalid-config" : "unsupported", reason);
    const known = isBind(options, type) ? undefined : this.mounted.get(what);
    if (!known || this.meetsWaiting(entry)) await this.mountWaiting();
    if (isBind(options, type)) return this.bind(entry, this.placeOf(entry));

    const part = known ?? (await this.devices.fileSystemNamed(what));
    const found = part.signature.type ?? "";
    if (type !== undefined && !isSameType(type, found) && !type.startsWith(found))
      throw new StcError("not-mountable", `${what} holds ${found}, not ${type}`);
    const where = this.placeOf(entry);
    if (known) return void this.waiting.push({ entry, part, where });
    this.mounts.push(await this.mountPart(part, where, safeOptions(options, found)));
    this.mounted.set(what, part);
  }

  /** Whether the way to a line's mount point leads through that of a waiting line, or ends above one. */
  private meetsWaiting(entry: FstabEntry): boolean {
    const passed = new Set<string>();
    const where = resolveInside(this.request.where, entry.where ?? "/", (path) => {
      passed.add(path);
      return false;
    });
    return this.waiting.some((other) => passed.has(other.where) || isAtOrBelow(other.where, where));
  }

  private async mountWaiting(): Promise<void> {
    const lines = this.waiting.splice(0);
    if (lines.length === 0) return;
    const [systemMounts, limit] = [readMounts(this.builder.context), limitTo(MAX_JOBS)];
    // All must have ended before a failure is thrown, or its undoing would miss some.
    const results = await Promise.allSettled(
      lines.map(({ entry, part, where }) =>
        limit(() => this.mountPart(part, where, safeOptions(entry.options, part.signature.type), systemMounts)),
      ),
    );
    for (const [index, { entry }] of lines.entries()) {
      const result = results[index];
      if (result?.status === "fulfilled") this.mounts.push(result.value);
      else this.leaveOut(entry, result?.reason);
    }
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

  private async mountPart(
    part: Part,
    where: string,
    own: readonly string[],
    systemMounts?: SystemMounts,
  ): Promise<Outcome> {
    const opened = await part.open();
    const isProtected = part.partition?.readOnly && !opened.source.throwAway;
    const all = [...own, ...this.request.options];
    const options = [...new Set(isProtected ? readOnlyOptions(all, opened.source) : all)];
    const outcome = await this.builder.mount({ ...this.request, where, options }, opened, systemMounts);
    this.disks.markUsed(part);
    return outcome;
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
