import type { Host } from "../manager/host.ts";
import { type Attachment, Attachments } from "../probe/attachments.ts";
import { BlockDevice } from "../probe/block-device.ts";
import { readMountTable } from "../probe/mountinfo.ts";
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
  for (const attachment of new Attachments(readMountTable(), scope).all.filter(({ state }) => state !== "planned")) {
    for (const { devnum } of attachment.devices) ties.set(devnum, [...(ties.get(devnum) ?? []), attachment]);
  }
  const rows = [...(await signaturesOf(BlockDevice.all()))]
    .filter(([, signature]) => signature.usage === "filesystem" || CONTAINERS[signature.type ?? ""])
    .map(([device, signature]): ListedDevice => {
      const container = CONTAINERS[signature.type ?? ""];
      const attachments = (container ? devicesAbove([device]) : [device]).flatMap(
        ({ devnum }) => ties.get(devnum) ?? [],
      );
      const isOpen = (): boolean => device.holders.some((holder) => holder.size > 0);
      const mounted = attachments.some(({ state }) => state === "mounted");
      const { udev = {} } = device;
      return {
        node: device.node,
        diskseq: Number(device.disk.attribute("diskseq")) || null,
        path: udev.ID_PATH ?? null,
        model: device.model ?? null,
        wwn: udev.ID_WWN ?? null,
        fstype: signature.type ?? null,
        label: signature.label ?? signature.partitionName ?? null,
        uuid: signature.uuid ?? null,
        size: device.size,
        removable: device.removable,
        state: container
          ? container[isOpen() ? 1 : 0]
          : mounted
            ? "mounted"
            : attachments.length > 0
              ? "idle"
              : "unmounted",
        mountpoints: [...new Set(attachments.map(({ where }) => where))],
      };
    })
    .filter(({ size }) => size > 0);
  return sortByNode(rows, ({ node }) => node);
}
