import { eventually } from "../../base/eventually.ts";
import { hiddenPartitionKind } from "../../formats/hidden-partitions.ts";
import { confined, type MediaPolicy, policyFor } from "../../formats/media-policy.ts";
import { optionsFor } from "../../formats/own-options.ts";
import type { Signature } from "../../formats/signature.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { devicesAbove } from "../../probe/related-devices.ts";
import { recordedSignature, signatureOfDevice, signatureOfFile } from "../../probe/signature.ts";
import { systemDisks } from "../../probe/system-disks.ts";
import type { MountRecord, SystemMounts } from "../../probe/system-mounts.ts";
import { namesDevice, type TaggedDevice } from "../../probe/tag.ts";
import type { Owner } from "../../probe/users.ts";
import { isBeingWritten } from "../../probe/writers.ts";
import { fileSystem } from "../../systemd/unit/file-systems.ts";
import { isReadOnly, splitOptions } from "../../systemd/unit/mount-options.ts";
import type { MediaConfiguration } from "./configuration.ts";

// Which removable media stc takes without being told how, and how it mounts them. The udev rule and the helper for
// users both go by this.

/** The mount option that says who may unmount a medium through the helper: a user ID, or "any" who may use it. */
export const USER_OPTION = "x-stc.user";

/** Unlocking takes seconds, so an encrypted medium stays open for longer. */
const IDLE_TIMEOUTS = { plain: "1s", encrypted: "30s" };

const MARKED = "udev marks it with UDISKS_IGNORE";

export interface Medium extends TaggedDevice {
  readonly policy: MediaPolicy;
}

export async function readMedium(device: BlockDevice, { sections }: MediaConfiguration): Promise<Medium> {
  const signature = await signatureOfMedium(device);
  return { device, signature, policy: policyFor(sections, signature) };
}

/** Up to systemd 252, udev gives a partition with no file system the type and label of its disk, so blkid is asked. */
export async function signatureOfMedium(device: BlockDevice): Promise<Signature> {
  if (!device.hasMedium) return {};
  const mayBeInherited = device.isPartition && device.disk.udev?.("ID_FS_TYPE") !== undefined;
  return (mayBeInherited ? await signatureOfFile(device.node) : undefined) ?? (await signatureOfDevice(device)) ?? {};
}

/** Why a device is the administrator's own business, if it is. */
export function whyReserved(
  medium: Medium,
  { named }: MediaConfiguration,
  systemMounts: SystemMounts,
): string | undefined {
  const { device, policy } = medium;
  const { disk } = device;
  if (systemDisks(systemMounts).some(({ devnum }) => devnum === disk.devnum)) return "the system runs from its disk";
  if (!device.external) return "it is not on a USB disk, an SD card or another removable medium";
  if (!device.udev) return "udev has not seen it";
  if (isMarked(disk)) return MARKED;
  const naming = named.find(
    ({ source }) => namesDevice(source, medium) || namesDevice(source, { device: disk, signature: {} }),
  );
  if (naming) return `${naming.place} names it`;
  return policy.ignore ? "stc.conf has MediaIgnore= for it" : undefined;
}

/** udisks's own rules mark EFI and recovery partitions, so on a partition the mark only hides that partition. */
export function whyHidden({ device, signature }: Medium): string | undefined {
  const kind = device.udev && hiddenPartitionKind(device.udev, signature);
  if (kind) return `it is ${kind}`;
  return isMarked(device) ? MARKED : undefined;
}

function isMarked({ udev }: BlockDevice): boolean {
  return udev?.("UDISKS_IGNORE") === "1";
}

/** Why a medium that is neither mounted nor armed cannot be mounted now, if so. */
export async function whyUnusable({ device, signature, policy }: Medium): Promise<string | undefined> {
  const { usage, type, ambivalent } = signature;
  if (!device.hasMedium) return "there is no medium in it";
  if (device.holders.length > 0) return `${device.holders[0]?.path} is built on it`;
  if (!(await eventually(() => !isBeingWritten(device), 300))) return "another program is formatting or writing it";
  if (ambivalent) return "it has the signatures of several file systems";
  if (type === undefined)
    return device.partitions.length > 0 ? "its partitions hold the files" : "it holds no file system";
  if (usage === "crypto" && policy.keyFile === undefined)
    return "it is encrypted, and stc.conf has no MediaKeyFile= for it";
  if (usage !== "crypto" && (usage !== "filesystem" || fileSystem(type)?.backing !== "block"))
    return `it holds ${type}, which is no file system for a medium`;
  return whyDuplicate(device);
}

/** `owner` gets the files if the file system has no owners of its own. */
export function mediumRequest(medium: Medium, owner: Owner | undefined): MountRequest {
  const { device, signature, policy } = medium;
  const options = confined(optionsOfMedium(medium));
  return {
    what: device.node,
    where: policy.where,
    options: [...options, `${USER_OPTION}=${owner?.uid ?? "any"}`],
    // A format that cannot be written needs no loop device to protect it.
    protection: isReadOnly(options) && !fileSystem(signature.type)?.readOnly ? "read-only-device" : "none",
    fitOptions: optionsFor,
    defaultOwner: owner,
    mapOwner: policy.mapOwner,
    timeoutIdle: policy.timeoutIdle ?? IDLE_TIMEOUTS[signature.usage === "crypto" ? "encrypted" : "plain"],
    keyFile: policy.keyFile,
    ...{ discover: true, automount: true, bindDevice: true, collect: true },
  };
}

export function optionsOfMedium({ device, policy }: Medium): readonly string[] {
  return policy.options ?? splitOptions(device.udev?.("SYSTEMD_MOUNT_OPTIONS") ?? "");
}

/** Where a device, or what is built on it, is mounted or armed. */
export function mountsOfMedium(device: BlockDevice, systemMounts: SystemMounts): MountRecord[] {
  return systemMounts.ofDevices(devicesAbove([device])).filter(({ state }) => state !== "planned");
}

/** A hybrid ISO has a file system on the whole disk and partitions too, and the kernel mounts only one or the other. */
async function whyDuplicate(device: BlockDevice): Promise<string | undefined> {
  const { disk } = device;
  const { partitions } = disk;
  const whole = partitions.length > 0 ? recordedSignature(disk) : undefined;
  if (whole?.usage !== "filesystem") return undefined;
  const signatures = await Promise.all(partitions.map(signatureOfMedium));
  const twin = partitions[signatures.findIndex(({ type, uuid }) => type === whole.type && uuid === whole.uuid)];
  if (device.isPartition) return twin ? undefined : `it lies inside the file system of ${disk.node}`;
  return twin && `${twin.node} holds the same file system`;
}
