import { asText, hexUuid } from "../../formats/item-keys.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import type { DeviceScan } from "../../probe/device-scan.ts";
import { hexDigits } from "../../probe/mapping.ts";
import type { ItemFacts } from "../item.ts";
import type { Layer } from "../layer.ts";
import { type ArrayName, arrayUuid, examineArray, isRunningArray, isShort } from "./arrays.ts";
import { arrayAtBoot } from "./at-boot.ts";
import { openFromMember } from "./from-member.ts";
import { arrayPath, openRaid } from "./open.ts";

interface RaidSpec {
  readonly degraded: boolean;
}

/** Linux software RAID, through mdadm. */
export const raid: Layer<RaidSpec> = {
  kind: "raid",
  programs: { mdadm: "mdadm" },
  actions: ["assembling the array", "stopping the array"],
  stage: ["raid", "#fdd9a8"],
  signatures: { linux_raid_member: { content: "a RAID member", states: ["unassembled", "assembled"] } },
  nodesNamed: (name) => (/^\w[^/]*$/.test(name) ? [`/dev/md/${name}`] : []),

  detect({ kind, signature }, { degraded = false }) {
    return kind !== "image" && signature?.type === "linux_raid_member" ? { degraded } : undefined;
  },
  open: ({ degraded }, below, builder) => openFromMember(builder, below, degraded),
  identify: arrayUuid,
  describe: (device) => ({
    kind: device.attribute("md/level") || "raid",
    state: !isRunningArray(device) ? "unassembled" : isDegraded(device) ? "degraded" : undefined,
  }),
  closeCommand: ({ node }) => ["mdadm", "--stop", node],
  stablePath: (device, uuid) => arrayPath(uuid) + (device.isPartition ? `-part${device.attribute("partition")}` : ""),
  isDefunct(device, remaining) {
    const disks = wantedDisks(device);
    const redundancy: Record<string, number> = { raid1: disks - 1, raid4: 1, raid5: 1, raid6: 2, raid10: disks / 2 };
    const needed = disks - (redundancy[device.attribute("md/level") ?? ""] ?? 0);
    return (
      device.attribute("md/array_state") === "broken" ||
      Math.min(remaining.length, workingDisks(device)) < Math.max(needed, 1)
    );
  },

  troubles(device, remaining) {
    const [working, all] = [Math.min(remaining.length, workingDisks(device)), wantedDisks(device)];
    if (working >= all) return [];
    const isRebuilding = device.attribute("md/sync_action") === "recover";
    const cause = `is degraded (the array ${device.node} has ${working} of ${all} disks${isRebuilding ? ", and is being rebuilt" : ""})`;
    const remedy = isRebuilding
      ? "Wait for that to end."
      : `Replace the disk, and run: mdadm ${device.node} --add DISK`;
    return [{ severity: "warning", code: "degraded", cause, remedy }];
  },

  atBoot: arrayAtBoot,

  mayBeBuiltOn: (device, { type, uuid = "" }) => type === "linux_raid_member" && hexDigits(uuid) === arrayUuid(device),

  item: {
    section: "Raid",
    parse(keys) {
      keys.limit(1, "RaidUUID", "RaidName");
      const name = { uuid: keys.get("RaidUUID", hexUuid), name: keys.get("RaidName", asText) };
      return {
        source: name.name ?? `UUID=${name.uuid}`,
        status: (scan) => arrayStatus(name, scan),
        open: (builder, requires, { degraded = false }) => openRaid(builder, name, requires, degraded),
      };
    },
  },
};

async function arrayStatus(name: ArrayName, scan: DeviceScan): Promise<ItemFacts> {
  const { array, count } = await examineArray(name, scan.signatures, () => scan.rescan());
  const { device, members: lower = [] } = array ?? {};
  if (device) {
    const degraded = isDegraded(device);
    return { up: true, present: true, device, lower, isDegraded: degraded, note: degraded ? "degraded" : undefined };
  }
  const note = isShort(count) ? `${count.present} of ${count.wanted} disks` : undefined;
  return {
    up: false,
    present: lower.length > 0 && note === undefined,
    lower,
    mayStartDegraded: lower.length > 0,
    note,
  };
}

function isDegraded(array: BlockDevice): boolean {
  return Number(array.attribute("md/degraded")) > 0;
}

function wantedDisks(array: BlockDevice): number {
  return Number.parseInt(array.attribute("md/raid_disks") ?? "1", 10);
}

/** md learns that a disk has been pulled only when it next uses it, so this may be too many. */
function workingDisks(array: BlockDevice): number {
  return wantedDisks(array) - Number(array.attribute("md/degraded") ?? 0);
}
