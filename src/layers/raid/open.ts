import { StcError } from "../../base/error.ts";
import { requireProgram } from "../../base/run.ts";
import type { Signature } from "../../formats/signature.ts";
import { runOnManager } from "../../jobs/submit.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { statPath } from "../../probe/files.ts";
import { signaturesOf } from "../../probe/signature.ts";
import { isTemporary } from "../../probe/snapshots.ts";
import type { Source } from "../../probe/source.ts";
import { pathsOfLayer } from "../../probe/unit-files.ts";
import { commandSetting } from "../../systemd/unit/setting.ts";
import type { Setting, Unit } from "../../systemd/unit/unit.ts";
import { beginningWith, type Foreseen, showing } from "../foresee.ts";
import { type Base, deviceLayer, deviceLayerName } from "../layer-unit.ts";
import type { LayerBuilder, Opened } from "../opened.ts";
import { copyError } from "../same-uuid.ts";
import { keepUdevOff } from "../udev.ts";
import {
  type ArrayName,
  type DiskCount,
  examineArray,
  examineMember,
  isShort,
  parseExamination,
  type RaidArray,
  type Signatures,
} from "./arrays.ts";

interface GivenMembers {
  readonly others: readonly Source[];
  allowMissing(count: DiskCount): Promise<void>;
}

/**
 * Assembles an array, or finds it running. `below` are the units that it must wait for, and `member` a disk that it
 * must have. With `given`, it may have those disks besides and no other.
 */
export async function openRaid(
  builder: LayerBuilder,
  wanted: ArrayName,
  below: readonly string[],
  degraded: boolean,
  member?: Source,
  given?: GivenMembers,
): Promise<Opened> {
  const { context } = builder;
  await builder.settle();
  const all = BlockDevice.all();
  const sources = [member ?? [], given?.others ?? []].flat();
  const mayBeUsed = ([device, { type }]: [BlockDevice, Signature]): boolean =>
    !given || type !== "linux_raid_member" || sources.some((source) => source.device?.devnum === device.devnum);
  const scan = async (thorough: boolean): Promise<Signatures> =>
    new Map([...around(member, await signaturesOf(all, thorough))].filter(mayBeUsed));
  const planned = sources.filter(({ kind }) => kind === "planned");
  const { array, count } = await examineArray(wanted, await scan(false), () => scan(true), planned);
  if (member && array?.device && !array.device.slaves.some(({ devnum }) => devnum === member.device?.devnum))
    throw copyError(`the running array ${array.device.path}, of which it is no part`);
  if (array?.device && !builder.hasStarted(below)) return builder.useDevice(array.device, below);
  requireProgram("mdadm");
  if (!array && context.dryRun && builder.hasStarted(below)) {
    return {
      source: { kind: "planned", what: wanted.uuid ? arrayPath(wanted.uuid) : `/dev/md/${wanted.name}` },
      requires: below,
    };
  }
  if (!array || (array.members.length === 0 && planned.length === 0))
    throw new StcError("incomplete", "no disk of the array is here");

  if (!array.device) {
    if (!context.dryRun) builder.requireRoot();
    if (isShort(count) && given) await given.allowMissing(count);
    else if (isShort(count)) refuseIncomplete(builder, array, count, degraded);
    // udev has put the members into an array that does not run. That holds no data, only the disks.
    if (!context.dryRun) for (const { node } of array.inactive) await runOnManager(context, ["mdadm", "--stop", node]);
  }
  const requires = [...new Set([...below, ...array.members.flatMap((member) => builder.unitsBelow(member))])];
  const base = {
    paths: [...planned.map(({ what }) => what), ...array.members.map((one) => builder.stablePath(one))],
    requires,
  };
  const idle = pathsOfLayer(deviceLayerName("raid", array.uuid), context.host.scope);
  if (member && idle.length > 0 && !idle.includes(member.device ? builder.stablePath(member.device) : member.what))
    throw copyError(`the array of an automount on ${idle.join(", ")}`);
  const extra = member ? keepUdevOff("array", mdadmUuid(array.uuid)) : [];
  const unit = raidLayer(base, { uuid: array.uuid, name: freeName(array), degraded }, extra);
  return startArray(builder, unit, array.uuid, member);
}

export async function startArray(builder: LayerBuilder, unit: Unit, uuid: string, member?: Source): Promise<Opened> {
  const foreseen = builder.context.dryRun && member ? await foreseeMirror(member) : {};
  return builder.startDevice(unit, arrayPath(uuid), async () => BlockDevice.byPath(arrayPath(uuid)), foreseen);
}

/** An active member of a mirror, or the only disk of an array, holds all that the array shows. */
async function foreseeMirror(member: Source): Promise<Foreseen> {
  const [text, { content }] = [await examineMember(member), showing(member)];
  if (!content || !/^ *Raid (Level : raid1|Devices : 1)$/m.test(text) || !parseExamination(text)?.present) return {};
  const number = (name: string): number => Number(new RegExp(`^ *${name} : (\\d+)`, "m").exec(text)?.[1] ?? 0);
  return beginningWith({
    ...content,
    offset: content.offset + number("Data Offset") * 512,
    size: number("Array Size") * 1024 || number("Avail Dev Size") * 512,
  });
}

/** The devices from which the array of `member` may be assembled. Throws if one of them is that same member again. */
function around(member: Source | undefined, signatures: Signatures): Signatures {
  if (!member?.signature) return signatures;
  const { device, signature } = member;
  const isTwin = ({ memberUuid }: Signature): boolean =>
    memberUuid !== undefined && memberUuid === signature.memberUuid;
  const twin = [...signatures].find(
    ([other, found]) =>
      isTwin(found) && other.disk.devnum !== device?.disk.devnum && !other.readOnly && !isTemporary(other),
  );
  if (twin) throw copyError(twin[0].path);
  const others = [...signatures].filter(
    ([other, found]) => other.devnum !== device?.devnum && !isTwin(found) && !isTemporary(other),
  );
  return new Map(device ? [[device, signature], ...others] : others);
}

function refuseIncomplete({ context }: LayerBuilder, array: RaidArray, count: DiskCount, degraded: boolean): void {
  const text = shortage(array.name ?? array.uuid, count);
  if (degraded) {
    context.report.warn(`${text}, and starts degraded`);
    return;
  }
  throw new StcError("incomplete", text, {
    details: array.members.map(({ path }) => `here: ${path}`),
    remedy: "Plug in the rest, or start it without them with --degraded.",
  });
}

/** The array's own name, unless another array of this machine has that. */
function freeName({ name = "", uuid, inactive, device }: RaidArray): string {
  const own = name.replace(/^[^:]*:/, "");
  const holder = BlockDevice.byPath(/^\d+$/.test(own) ? `/dev/md${own}` : `/dev/md/${own}`);
  const taken =
    holder && statPath(`${holder.sysPath}/md`) && ![device, ...inactive].some((md) => md?.name === holder.name);
  return /^\w[\w.-]*$/.test(own) && !taken ? own : `stc_${uuid.slice(0, 8)}`;
}

interface Assembly {
  /** 32 hex digits. */
  readonly uuid: string;
  /** Its name in /dev/md. */
  readonly name: string;
  readonly degraded: boolean;
}

/** The one path of an array that does not depend on the order of assembly. */
export function arrayPath(uuid: string): string {
  return `/dev/disk/by-id/md-uuid-${mdadmUuid(uuid)}`;
}

function raidLayer(base: Base, { uuid, name, degraded }: Assembly, extra: readonly Setting[]): Unit {
  const assemble = [
    "mdadm",
    "--assemble",
    `/dev/md/${name}`,
    `--uuid=${mdadmUuid(uuid)}`,
    ...(degraded ? ["--run"] : []),
  ];
  return deviceLayer(deviceLayerName("raid", uuid), `RAID array ${name}`, base, [
    ...extra,
    // udev may have been quicker, so what counts is that the array is there afterwards.
    commandSetting("ExecStart", [...assemble, ...base.paths], { ignoreFailure: true }),
    ...awaitAndStop(uuid),
  ]);
}

export function awaitAndStop(uuid: string): Setting[] {
  return [
    commandSetting("ExecStart", ["udevadm", "wait", "--timeout=15", arrayPath(uuid)]),
    commandSetting("ExecStop", ["mdadm", "--stop", arrayPath(uuid)]),
  ];
}

export function mdadmUuid(uuid: string): string {
  return uuid.replace(/.{8}(?!$)/g, "$&:");
}

export function shortage(array: string | undefined, { present, wanted }: DiskCount): string {
  return `the array ${array} has only ${present} of its ${wanted} disks`;
}
