import { StcError } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import { signatureInfo } from "../../jobs/layer-info.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { unitOfLoop } from "../../probe/loops.ts";
import { devicesAbove } from "../../probe/related-devices.ts";
import { signaturesOf } from "../../probe/signature.ts";
import type { MountRecord } from "../../probe/system-mounts.ts";
import { sortByNode } from "../../probe/tag.ts";
import type { Device } from "../results.ts";

/** The devices that can be mounted. It needs neither root nor a bus, and starts no process where udev runs. */
export async function listDevices(context: Context): Promise<Device[]> {
  if (!context.local) throw new StcError("unsupported", "--list shows only this machine's devices");
  const recordsByDevice = new Map<string, MountRecord[]>();
  for (const record of readMounts(context).all.filter(({ state }) => state !== "planned")) {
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
    const records =
      container || isBehindLoop(device)
        ? devicesAbove([device]).flatMap(({ devnum }) => recordsByDevice.get(devnum) ?? [])
        : (recordsByDevice.get(device.devnum) ?? []);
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
      state: container ? container[device.holders.some(({ size }) => size > 0) ? 1 : 0] : stateOf(records),
      mountpoints: [...new Set(records.map(({ where }) => where))],
    });
  }
  return sortByNode(rows, ({ node }) => node);
}

function stateOf(records: readonly MountRecord[]): Device["state"] {
  if (records.length === 0) return "unmounted";
  return records.some(({ state }) => state === "mounted") ? "mounted" : "idle";
}
