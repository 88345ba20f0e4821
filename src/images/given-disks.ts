import { StcError, withPrefix } from "../base/error.ts";
import type { Partition } from "../formats/image/partition-table.ts";
import type { Signature } from "../formats/signature.ts";
import { hasTable } from "../formats/signature.ts";
import { signatureInfo } from "../jobs/layer-info.ts";
import type { LayerRequest } from "../layers/layer.ts";
import { LAYERS } from "../layers/list.ts";
import type { Members, Opened, WantedMembers } from "../layers/opened.ts";
import { opensReadOnly } from "../mounts/plan/protection.ts";
import type { MountRequest } from "../mounts/plan/request.ts";
import { readPartitions } from "../probe/partitions.ts";
import { isSameSource } from "../probe/same-source.ts";
import type { Source } from "../probe/source.ts";
import { probeSource } from "../probe/source.ts";
import type { StackBuilder } from "../stack/builder.ts";
import { sourceOf } from "../stack/devices.ts";
import { asDevice } from "../stack/join-members.ts";
import { MAX_DEPTH, openDisk, openEach } from "../stack/open.ts";
import { attachDisk, partitionOf, refuseForeignSectors } from "./disk.ts";
import { missingMembersError } from "./missing-members.ts";

/** Something on a given disk that may hold data: the disk, a partition, or the device of a layer. */
export interface Part {
  readonly signature: Signature;
  /** The path of the given disk that it lies on. */
  readonly disk: string;
  readonly parent?: Part | undefined;
  readonly partition?: Partition | undefined;
  open(): Promise<Opened>;
}

/** The usual order of layers, from the disk up. To find the members of one kind, only the kinds before it are opened. */
const NESTING = ["crypto_LUKS", "linux_raid_member", "LVM2_member"];

/** The source and the disks of --member. It opens only as much of them as is asked for. */
export class GivenDisks implements Members {
  /** All that has been found so far, each after the part that it lies in. */
  readonly parts: Part[] = [];
  /** Why parts could not be opened. */
  readonly failures = new Map<Part, StcError>();
  /** The parts that have been looked into, and those that are members of what another part has opened. */
  private readonly done = new Set<Part>();
  private readonly seenDevices = new Set<string>();
  private readonly unusedDisks = new Set<string>();

  private constructor(
    private readonly builder: StackBuilder,
    private readonly request: MountRequest,
    readonly isExclusive: boolean,
    readonly areNamed: boolean,
  ) {}

  /** Opens each disk as far as its partition table, and gives the first. The builder then finds members in them. */
  static async open(builder: StackBuilder, request: MountRequest, first: Opened): Promise<[GivenDisks, Opened]> {
    const others = await probeMembers(request.members ?? [], first.source);
    const hasSnapshots = request.protection === "snapshot" || request.protection === "writable-snapshot";
    const isExclusive = hasSnapshots || others.length > 0 || first.source.kind === "image";
    const disks = new GivenDisks(builder, request, isExclusive, others.length > 0 || request.tree === true);
    builder.members = disks;
    const top = await disks.add(first);
    for (const source of others) {
      disks.unusedDisks.add(source.what);
      await disks
        .add({ source, requires: source.device ? builder.unitsBelow(source.device) : [] })
        .catch((error: unknown) => {
          throw withPrefix(`the member ${source.what}`, error);
        });
    }
    return [disks, top];
  }

  async find(own: Opened, { type, count, belongs }: WantedMembers): Promise<Opened[]> {
    const outer = NESTING.includes(type) ? NESTING.slice(0, NESTING.indexOf(type)) : NESTING;
    const found = new Map<Part, Opened>();
    const tried = new Set<Part>();
    for (;;) {
      await this.lookInto(({ signature }) => hasTable(signature));
      for (const part of this.parts.filter((one) => one.signature.type === type && !tried.has(one))) {
        tried.add(part);
        const opened = await this.openMember(part);
        if (!isSameSource(opened.source, own.source) && belongs(opened.source)) found.set(part, opened);
      }
      const next = this.closedParts().find(({ signature }) => outer.includes(signature.type ?? ""));
      if (found.size >= count || !next) break;
      await this.openPart(next);
    }
    refuseCopies([own, ...found.values()].map(({ source }) => source));
    for (const part of found.keys()) this.markUsed(part);
    return [...found.values()];
  }

  async allowMissing(finding: string, own: Opened, wanted: WantedMembers): Promise<void> {
    if (!this.request.degraded)
      throw await missingMembersError(finding, own.source, wanted, this.request, [...this.failures.values()]);
    // A member that is left out by mistake would be out of date from the first write on.
    if (!own.source.throwAway && !this.request.tree) this.refuseUnused();
    this.builder.context.report.warn(`${finding}, and starts degraded`);
  }

  /** The disks of --member that nothing has needed. */
  get unused(): string[] {
    return [...this.unusedDisks];
  }

  refuseUnused(): void {
    const [disk] = this.unusedDisks;
    if (disk === undefined) return;
    throw new StcError("invalid-argument", `the member ${disk} holds no part of it`, {
      details: [...this.failures.values()].map(({ message }) => message),
    });
  }

  markUsed(part: Part): void {
    this.done.add(part);
    this.unusedDisks.delete(part.disk);
  }

  isUsed(part: Part): boolean {
    return this.done.has(part);
  }

  /** The parts that hold further parts, and have not been looked into. */
  closedParts(): Part[] {
    const holdsParts = (signature: Signature): boolean => hasTable(signature) || isOpenedByLayer(signature);
    return this.parts.filter((part) => !this.done.has(part) && holdsParts(part.signature));
  }

  /** Opens each part that is wanted, and then each wanted part that has shown inside one. */
  async lookInto(isWanted: (part: Part) => boolean, extra: Partial<LayerRequest> = {}): Promise<void> {
    for (let part = this.closedParts().find(isWanted); part; part = this.closedParts().find(isWanted))
      await this.openPart(part, extra);
  }

  /** Adds what lies directly inside a part. A failure is only noted, since that part may not be needed. */
  async openPart(part: Part, extra: Partial<LayerRequest> = {}): Promise<void> {
    this.done.add(part);
    this.failures.delete(part);
    try {
      if (ancestry(part).length > MAX_DEPTH)
        throw new StcError("not-mountable", `it has more than ${MAX_DEPTH} layers`);
      const opened = await part.open();
      const inner = hasTable(part.signature) ? await this.partitionsOf(opened) : await this.devicesIn(opened, extra);
      this.parts.push(...inner.map((one) => ({ ...one, disk: part.disk, parent: part })));
    } catch (error) {
      if (!(error instanceof StcError) || error.code === "interrupted") throw error;
      this.failures.set(part, error);
    }
  }

  private async add(bottom: Opened): Promise<Opened> {
    const top = await openDisk(this.builder, bottom, this.request);
    this.parts.push({ signature: top.source.signature ?? {}, disk: bottom.source.what, open: async () => top });
    return top;
  }

  private async partitionsOf(opened: Opened): Promise<Omit<Part, "disk">[]> {
    const { builder, request } = this;
    const table = await readPartitions(opened.source, false);
    await refuseForeignSectors(opened.source, table);
    const readOnly = opened.source.kind === "image" && opensReadOnly(request, opened.source);
    const attach = once(() => attachDisk(builder, opened, table, readOnly));
    return table.partitions.map((partition) => ({
      signature: partition.signature,
      partition,
      open: once(async () => partitionOf(builder, await attach(), partition)),
    }));
  }

  private async devicesIn(opened: Opened, extra: Partial<LayerRequest>): Promise<Omit<Part, "disk">[]> {
    const devices = await openEach(this.builder, opened, { ...this.request, volume: undefined, ...extra });
    // Where mdadm or LVM find the members themselves, each member leads to the same devices.
    const fresh = devices.filter(({ source }) => !this.seenDevices.has(source.what));
    for (const { source } of fresh) this.seenDevices.add(source.what);
    return fresh.map((device) => ({ signature: device.source.signature ?? {}, open: async () => device }));
  }

  /** In a snapshot, an earlier call may have given a member a new UUID, which only its own device shows. */
  private async openMember(part: Part): Promise<Opened> {
    const opened = await asDevice(this.builder, await part.open(), this.request);
    const { device, throwAway } = opened.source;
    if (!device || !throwAway) return opened;
    return { ...opened, source: { ...opened.source, signature: (await sourceOf(device)).signature } };
  }
}

/** A part and those that it lies in, the given disk first. */
export function ancestry(part: Part): Part[] {
  return [...(part.parent ? ancestry(part.parent) : []), part];
}

function isOpenedByLayer({ type }: Signature): boolean {
  return signatureInfo(LAYERS, type)?.states !== undefined;
}

async function probeMembers(names: readonly string[], first: Source): Promise<Source[]> {
  const sources = [first];
  for (const name of names) {
    const source = await probeSource(name).catch((error: unknown) => {
      throw withPrefix(`the member ${name}`, error);
    });
    if (source.kind !== "device" && source.kind !== "image")
      throw new StcError("not-found", `the member ${name} is no device or image that is here`);
    if (sources.some((other) => isSameSource(source, other)))
      throw new StcError("invalid-argument", `${name} is given twice`);
    sources.push(source);
  }
  return sources.slice(1);
}

function refuseCopies(members: readonly Source[]): void {
  const identity = ({ signature }: Source): string | undefined =>
    signature?.type === "LVM2_member" ? signature.uuid : signature?.memberUuid;
  for (const [index, member] of members.entries()) {
    const twin = members.slice(0, index).find((other) => identity(member) && identity(other) === identity(member));
    if (!twin) continue;
    const [one, other] = [twin, member].map((source) => (source.origin ?? source).what);
    throw new StcError("invalid-argument", `${one} and ${other} are copies of the same member`, {
      remedy: "Give one of them.",
    });
  }
}

function once<Result>(work: () => Promise<Result>): () => Promise<Result> {
  let result: Promise<Result> | undefined;
  return () => {
    result ??= work();
    return result;
  };
}
