import { StcError } from "../../base/error.ts";
import { requireProgram } from "../../base/run.ts";
import { runOnManager } from "../../jobs/submit.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { statPath } from "../../probe/files.ts";
import { signaturesOf } from "../../probe/signature.ts";
import { commandSetting } from "../../systemd/unit/setting.ts";
import type { Unit } from "../../systemd/unit/unit.ts";
import type { LayerBuilder, Opened } from "../builder.ts";
import { type Base, deviceLayer, deviceLayerName } from "../layer-unit.ts";
import { type ArrayName, type DiskCount, examineArray, isShort, type RaidArray } from "./arrays.ts";

/** Assembles an array, or finds it running. `below` are the units that it must wait for. */
export async function openRaid(
  builder: LayerBuilder,
  wanted: ArrayName,
  below: readonly string[],
  degraded: boolean,
): Promise<Opened> {
  const { context } = builder;
  await builder.settle();
  const all = BlockDevice.all();
  const { array, count } = await examineArray(wanted, await signaturesOf(all), () => signaturesOf(all, true));
  if (array?.device && !builder.hasStarted(below)) return builder.useDevice(array.device, below);
  requireProgram("mdadm");
  if (!array && context.dryRun && builder.hasStarted(below)) {
    return {
      source: { kind: "planned", what: wanted.uuid ? arrayPath(wanted.uuid) : `/dev/md/${wanted.name}` },
      requires: below,
    };
  }
  if (!array?.members.length) throw new StcError("incomplete", "no disk of the array is here");

  if (!array.device) {
    if (!context.dryRun) builder.requireRoot();
    if (isShort(count)) refuseIncomplete(builder, array, count, degraded);
    // udev has put the members into an array that does not run. That holds no data, only the disks.
    if (!context.dryRun) for (const { node } of array.inactive) await runOnManager(context, ["mdadm", "--stop", node]);
  }
  const requires = [...new Set([...below, ...array.members.flatMap((member) => builder.unitsBelow(member))])];
  const base = { paths: array.members.map((member) => builder.stablePath(member)), requires };
  const unit = raidLayer(base, { uuid: array.uuid, name: freeName(array), degraded });
  return builder.startDevice(unit, arrayPath(array.uuid), async () => BlockDevice.byPath(arrayPath(array.uuid)));
}

function refuseIncomplete({ context }: LayerBuilder, array: RaidArray, count: DiskCount, degraded: boolean): void {
  const text = `the array ${array.name ?? array.uuid} has only ${count.present} of its ${count.wanted} disks`;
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

function raidLayer(base: Base, { uuid, name, degraded }: Assembly): Unit {
  const assemble = [
    "mdadm",
    "--assemble",
    `/dev/md/${name}`,
    `--uuid=${mdadmUuid(uuid)}`,
    ...(degraded ? ["--run"] : []),
  ];
  return deviceLayer(deviceLayerName("raid", uuid), `RAID array ${name}`, base, [
    // udev may have been quicker, so what counts is that the array is there afterwards.
    commandSetting("ExecStart", [...assemble, ...base.paths], { ignoreFailure: true }),
    commandSetting("ExecStart", ["udevadm", "wait", "--timeout=15", arrayPath(uuid)]),
    commandSetting("ExecStop", ["mdadm", "--stop", arrayPath(uuid)]),
  ]);
}

function mdadmUuid(uuid: string): string {
  return uuid.replace(/.{8}(?!$)/g, "$&:");
}
