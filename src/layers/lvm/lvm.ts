import { StcError } from "../../base/error.ts";
import { isRoot } from "../../base/root.ts";
import { matching } from "../../formats/item-keys.ts";
import type { DeviceScan } from "../../probe/device-scan.ts";
import { mappingName, removeMappingCommand } from "../../probe/mapping.ts";
import type { ItemFacts } from "../item.ts";
import type { Layer } from "../layer.ts";
import { deviceLayerName } from "../layer-unit.ts";
import { volumeAtBoot } from "./at-boot.ts";
import { physicalVolumesBelow } from "./group.ts";
import { hasTooFewImages, volumeTroubles } from "./health.ts";
import { splitMapping, volumeMapping } from "./names.ts";
import { openAllVolumes, openVolume, type VolumeSpec } from "./open.ts";
import { LVM_PROGRAMS, onlyDevices, readVolumeGroups, type VolumeGroup } from "./report.ts";

const lvmName = matching(/^[\w+.][\w+.-]*$/, "a name that LVM takes");

/** LVM is asked once for all the items of one scan. */
const groupsOfScan = new WeakMap<DeviceScan, Promise<VolumeGroup[] | undefined>>();

/** A logical volume. Its group has a unit too, stc-vg-GROUP.service, where stc has made a device of that group. */
export const lvm: Layer<Omit<VolumeSpec, "group">> = {
  kind: "lv",
  programs: LVM_PROGRAMS,
  actions: ["activating the volume", "deactivating the volume"],
  stage: ["lvm", "#fff1a8"],
  otherUnits: ["stc-vg-", "lvm-activate-"],
  isSetUpByUdev: true,
  signatures: { LVM2_member: { content: "an LVM physical volume", states: ["inactive", "active"] } },
  nodesNamed(name) {
    const [, group, volume = ""] = /^(?:\/dev\/)?(\w[^/]*)\/([^/]+)$/.exec(name) ?? [];
    return group === undefined ? [] : [`/dev/mapper/${volumeMapping(group, volume)}`];
  },

  detect(source, { volume, degraded = false }) {
    return source.kind !== "image" && source.signature?.type === "LVM2_member" ? { volume, degraded } : undefined;
  },
  open: (spec, below, builder) => openVolume(builder, { ...spec, group: below }, below.requires),
  openEach: (spec, below, builder) => openAllVolumes(builder, { ...spec, group: below }, below.requires),
  identify: (device) => mappingName(device, /^LVM-/),
  describe: (_device, mapping) => ({ kind: "lvm", groupUnit: deviceLayerName("vg", splitMapping(mapping)[0]) }),
  isDefunct: hasTooFewImages,
  troubles: volumeTroubles,
  atBoot: volumeAtBoot,
  mayBeBuiltOn: (_device, { type }) => type === "LVM2_member",
  closeCommand(device, mapping, { withGroup, isDefunct }) {
    // LVM does nothing without the metadata on its disks.
    if (isDefunct) return removeMappingCommand(mapping);
    const [group, name] = splitMapping(mapping);
    const flags = [...onlyDevices(physicalVolumesBelow(device).map(({ path }) => path)), "--activate=n"];
    return withGroup
      ? ["lvm", "vgchange", ...flags, group]
      : ["lvm", "lvchange", "--yes", ...flags, `${group}/${name}`];
  },

  item: {
    section: "LVMVolume",
    parse(keys) {
      const [group, volume] = [keys.required("LVMVolumeGroup", lvmName), keys.required("LVMVolumeName", lvmName)];
      return {
        source: `${group}/${volume}`,
        status: (scan, mayAppearLater) => volumeStatus(group, volume, scan, mayAppearLater),
        open: (builder, requires, { degraded = false }) => openVolume(builder, { group, volume, degraded }, requires),
      };
    },
  },
};

async function volumeStatus(
  group: string,
  name: string,
  scan: DeviceScan,
  mayAppearLater: boolean,
): Promise<ItemFacts> {
  const device = scan.mappings.get(volumeMapping(group, name));
  if (device) return { up: true, present: true, device, lower: device.slaves };
  const anyDisk = !mayAppearLater && [...scan.signatures.values()].some(({ type }) => type === "LVM2_member");
  if (!anyDisk) return { up: false, present: false, lower: [] };
  const groups = await readGroupsOnce(scan);
  if (!groups) return { up: false, present: true, lower: [] };
  const found = groups.find((one) => one.name === group);
  const volume = found?.volumes.find((one) => one.name === name);
  const note = found && !volume ? `${group} has no such volume` : undefined;
  const lower = found?.devices ?? [];
  return { up: false, present: volume?.partial === false, lower, mayStartDegraded: lower.length > 0, note };
}

/** Undefined if LVM cannot be asked: only root may, and a missing lvm is reported by the command that needs it to act. */
function readGroupsOnce(scan: DeviceScan): Promise<VolumeGroup[] | undefined> {
  const read = async (): Promise<VolumeGroup[] | undefined> => {
    try {
      return isRoot() ? await readVolumeGroups() : undefined;
    } catch (error) {
      if (!(error instanceof StcError)) throw error;
      return undefined;
    }
  };
  const groups = groupsOfScan.get(scan) ?? read();
  groupsOfScan.set(scan, groups);
  return groups;
}
