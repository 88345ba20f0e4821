import { isRoot } from "../base/root.ts";
import { shareKey } from "../formats/share-address.ts";
import { statPath } from "./files.ts";
import { isSameFile } from "./identity.ts";
import { loopsOnOtherFiles } from "./loops.ts";
import type { MountTable } from "./mount-table.ts";
import { resolvePath } from "./resolve-path.ts";
import { shareOfMount } from "./share.ts";
import type { Source } from "./source.ts";
import type { MountRecord } from "./system-mounts.ts";

/**
 * The one answer to "is this the source of that mount?", also for an idle automount. A device is compared by its
 * number, a file by its inode, a share by its address, and anything else by its name.
 */
export async function hasSource(
  record: MountRecord,
  source: Source,
  table: MountTable,
  type?: string,
): Promise<boolean> {
  const { what, devices, layerSources } = record;
  const { device } = source;
  if (device) {
    // With offset= or loop, a loop device lies between, and `what` is the device's node.
    if (what === device.node) return true;
    // A device below the layers of an idle automount is among `devices` too, but it is not what would be mounted.
    return devices.some(({ devnum }) => devnum === device.devnum) && !layerSources?.includes(device.node);
  }
  if (withoutLastSlash(what) === withoutLastSlash(source.what)) return true;
  if (source.kind === "other") {
    const [one, other] = [shareOfMount(source.what, type), shareOfMount(what, record.type)];
    return one !== undefined && other !== undefined && shareKey(one) === shareKey(other) && one.user === other.user;
  }
  if (!what.startsWith("/")) return false;
  const path = resolvePath(what, table);
  if (path === source.what || (table.isSafeToStat(path) && isSameFile(path, source.what))) return true;
  return isOnLoopOf(record, source, table);
}

/** Whether two sources that have been probed are one disk or one file. */
export function isSameSource(one: Source, other: Source): boolean {
  if (one.device && other.device) return one.device.devnum === other.device.devnum;
  return one.what === other.what || isSameFile(one.what, other.what);
}

/** A loop device keeps the name under which its file was first attached, which may be gone or in another namespace. */
async function isOnLoopOf({ what, devices: [loop] }: MountRecord, source: Source, table: MountTable): Promise<boolean> {
  if (source.kind !== "image" || loop?.backingFile !== what || !isRoot() || !table.isSafeToStat(what)) return false;
  return statPath(source.what) !== undefined && (await loopsOnOtherFiles([loop], source.what)).length === 0;
}

function withoutLastSlash(what: string): string {
  return what.replace(/(?<=[^:/])\/+$/, "");
}
