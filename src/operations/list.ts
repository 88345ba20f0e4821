import type { Host } from "../manager/host.ts";
import { type Attachment, Attachments } from "../probe/attachments.ts";
import { BlockDevice } from "../probe/block-device.ts";
import { MountTable } from "../probe/mount-table.ts";
import { readMountinfo } from "../probe/mountinfo.ts";
import { signaturesOf } from "../probe/signature.ts";
import { devicesAbove } from "../probe/stack.ts";
import { sortByNode } from "../probe/tag.ts";

/** A row of --list. The first eight keys are systemd-mount's. */
export interface ListedDevice {
  readonly node: string;
  readonly diskseq: number | null;
  readonly path: string | null;
  readonly model: string | null;
  readonly wwn: string | null;
  readonly fstype: string | null;
  readonly label: string | null;
  readonly uuid: string | null;
  readonly size: number;
  readonly removable: boolean;
  readonly state:
    | "mounted"
    | "idle"
    | "unmounted"
    | "locked"
    | "unlocked"
    | "unassembled"
    | "assembled"
    | "inactive"
    | "active";
  readonly mountpoints: readonly string[];
}

/** What stc-mount can open, with its states when closed and when open. */
const CONTAINERS: Readonly<Record<string, readonly [ListedDevice["state"], ListedDevice["state"]]>> = {
  crypto_LUKS: ["locked", "unlocked"],
  linux_raid_member: ["unassembled", "assembled"],
  LVM2_member: ["inactive", "active"],
};

/** The devices that can be mounted. It needs neither root nor a bus, and starts no process where udev runs. */
export async function listDevices(scope: Host["scope"]): Promise<ListedDevice[]> {
  const ties = new Map<string, Attachment[]>();
  for (const attachment of new Attachments(new MountTable(readMountinfo()), scope).all.filter(
    ({ state }) => state !== "planned",
  )) {
    for (const { devnum } of attachment.devices) ties.set(devnum, [...(ties.get(devnum) ?? []), attachment]);
  }
  const rows: ListedDevice[] = [];
  for (const [device, signature] of await signaturesOf(BlockDevice.all())) {
    const container = CONTAINERS[signature.type ?? ""];
    const size = signature.usage === "filesystem" || container ? device.size : 0;
    if (size === 0) continue;
    const attachments = container
      ? devicesAbove([device]).flatMap(({ devnum }) => ties.get(devnum) ?? [])
      : (ties.get(device.devnum) ?? []);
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
      state: container ? container[device.holders.some(({ size }) => size > 0) ? 1 : 0] : stateOf(attachments),
      mountpoints: [...new Set(attachments.map(({ where }) => where))],
    });
  }
  return sortByNode(rows, ({ node }) => node);
}

function stateOf(attachments: readonly Attachment[]): ListedDevice["state"] {
  if (attachments.length === 0) return "unmounted";
  return attachments.some(({ state }) => state === "mounted") ? "mounted" : "idle";
}
