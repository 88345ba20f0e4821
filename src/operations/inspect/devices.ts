import { StcError } from "../../base/error.ts";
import type { Trouble } from "../../base/trouble.ts";
import type { Context } from "../../jobs/context.ts";
import { signatureInfo } from "../../jobs/layer-info.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { stateOfMounted, troublesOfMount } from "../../mounts/health.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { unitOfLoop } from "../../probe/loops.ts";
import { devicesAbove } from "../../probe/related-devices.ts";
import { signaturesOf } from "../../probe/signature.ts";
import { isTemporary } from "../../probe/snapshots.ts";
import type { MountRecord } from "../../probe/system-mounts.ts";
import { sortByNode } from "../../probe/tag.ts";
import type { Device } from "../results.ts";

/** The devices that can be mounted. It needs neither root nor a bus, and starts no process where udev runs. */
export async function listDevices(context: Context): Promise<Device[]> {
  if (!context.local) throw new StcError("unsupported", "--list shows only this machine's devices");
  const recordsByDevice = new Map<string, MountRecord[]>();
  const systemMounts = readMounts(context);
  for (const record of systemMounts.all.filter(({ state }) => state !== "planned")) {
    for (const { devnum } of record.devices)
      recordsByDevice.set(devnum, [...(recordsByDevice.get(devnum) ?? []), record]);
  }
  const all = BlockDevice.all();
  const ownLoops = all.filter(({ disk }) => unitOfLoop(disk) !== undefined);
  const isBehindLoop = ({ node }: BlockDevice): boolean => ownLoops.some(({ backingFile }) => backingFile === node);
  const rows: Device[] = [];
  for (const [device, signature] of await signaturesOf(all.filter((one) => !ownLoops.includes(one)))) {
    const mayBeOpened = signature.usage === "raid" || signature.usage === "crypto";
    const container = mayBeOpened ? signatureInfo(await context.layers(), signature.type)?.states : undefined;
    const size = signature.usage === "filesystem" || container ? device.size : 0;
    if (size === 0) continue;
    const copies = device.isPartition && isBehindLoop(device.disk) ? copiesOfPartition(device) : [];
    const users = container || isBehindLoop(device) || copies.length > 0 ? devicesAbove([device, ...copies]) : [device];
    const records = users.flatMap(({ devnum }) => recordsByDevice.get(devnum) ?? []);
    const troubles: Trouble[] = [];
    for (const record of records)
      troubles.push(...(await troublesOfMount(context, record, systemMounts, { isPassive: true })));
    rows.push({
      node: device.node,
      diskseq: Number(device.disk.attribute("diskseq")) || null,
      path: device.udev?.("ID_PATH") ?? null,
      model: device.model ?? null,
      wwn: device.udev?.("ID_WWN") ?? null,
      fstype: signature.type ?? null,
      label: signature.label ?? signature.partitionName ?? null,
      uuid: signature.uuid ?? null,
      size,
      removable: device.removable,
      state: container
        ? container[[device, ...copies].some(({ holders }) => holders.some(({ size }) => size > 0)) ? 1 : 0]
        : stateOf(records, troubles),
      mountpoints: [...new Set(records.map(({ where }) => where))],
      troubles: [...new Set(troubles.map(({ code }) => code))],
    });
  }
  return sortByNode(rows, ({ node }) => node);
}

/** The devices that show a partition again, in a snapshot of its whole disk or behind a read-only loop device. */
function copiesOfPartition(partition: BlockDevice): BlockDevice[] {
  const { disk, size } = partition;
  const above = devicesAbove([disk]).filter((upper) => upper.disk.devnum !== disk.devnum && upper.size === size);
  return above.filter((upper) =>
    upper.isPartition ? upper.attribute("start") === partition.attribute("start") : isTemporary(upper),
  );
}

function stateOf(records: readonly MountRecord[], troubles: readonly Trouble[]): Device["state"] {
  if (records.length === 0) return "unmounted";
  return records.some(({ state }) => state === "mounted") ? stateOfMounted(troubles) : "idle";
}
