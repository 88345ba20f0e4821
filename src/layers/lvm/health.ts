import type { Trouble } from "../../base/trouble.ts";
import { fillTroubles, needsRoot } from "../../base/trouble.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { mappingStatus, snapshotShare } from "../../probe/mapping.ts";
import { splitMapping } from "./names.ts";

// LVM builds a volume from hidden ones, whose names and UUIDs end in their role.

/** Whether a mirrored or RAID volume has lost more than it can. Undefined for any other volume. */
export function hasTooFewImages(device: BlockDevice, remaining: readonly BlockDevice[]): boolean | undefined {
  const [image] = device.slaves.filter(isImage);
  return image && remaining.filter(isImage).length < Math.round(device.size / image.size);
}

export async function volumeTroubles(
  device: BlockDevice,
  remaining: readonly BlockDevice[],
  mayAsk: boolean,
): Promise<Trouble[]> {
  const mapping = device.attribute("dm/name") ?? "";
  const name = splitMapping(mapping).join("/");
  const images = device.slaves.filter(isImage).length;
  const isPool = hasRole(device, "tpool");
  const isSnapshot = device.slaves.some((lower) => hasRole(lower, "cow"));
  if (images === 0 && !isPool && !isSnapshot) return [];
  const status = mayAsk ? await mappingStatus(mapping) : undefined;
  if (images > 0) {
    const failed = / (?:raid \S+ \d+|mirror .* 1) ([AaDFRS-]+)\b/.exec(status ?? "")?.[1]?.match(/[^Aa]/g)?.length ?? 0;
    const working = Math.min(remaining.filter(isImage).length, images - failed);
    const cause = `is degraded (the volume ${name} has ${working} of ${images} disks)`;
    return working < images
      ? [{ severity: "warning", code: "degraded", cause, remedy: `Run: lvconvert --repair ${name}` }]
      : [];
  }
  const subject = `the ${isPool ? "thin pool" : "snapshot"} ${name}`;
  if (status === undefined) return mayAsk ? [needsRoot(`how full ${subject} is`)] : [];
  return fillTroubles(
    subject,
    isPool ? poolShare(status) : snapshotShare(status),
    `Enlarge it with: lvextend --extents +20%LV ${name}`,
  );
}

/** The share in use of its data or of its metadata, whichever is greater. A pool that takes no writes counts as full. */
export function poolShare(status: string): number {
  const [, ...counts] = / thin-pool \d+ (\d+)\/(\d+) (\d+)\/(\d+) \S+ rw /.exec(status) ?? [];
  const [metadata = 1, allMetadata = 1, data = 1, allData = 1] = counts.map(Number);
  return Math.max(metadata / allMetadata, data / allData);
}

function isImage(device: BlockDevice): boolean {
  return /_[rm]image_\d+$/.test(device.attribute("dm/name") ?? "");
}

function hasRole(device: BlockDevice, role: string): boolean {
  return device.attribute("dm/uuid")?.endsWith(`-${role}`) ?? false;
}
