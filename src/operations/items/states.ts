import { isDevicePath } from "../../base/paths.ts";
import type { FilesystemItem } from "../../formats/items.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { ItemFacts } from "../../layers/item.ts";
import { compareMount } from "../../mounts/mounting/compare.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { DeviceScan } from "../../probe/device-scan.ts";
import { statPath } from "../../probe/files.ts";
import { loopsNamed } from "../../probe/loops.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import { devicesAbove } from "../../probe/related-devices.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import type { Source } from "../../probe/source.ts";
import type { MountRecord, SystemMounts } from "../../probe/system-mounts.ts";
import { parseTag, tagLink } from "../../probe/tag.ts";
import { isDefunct } from "../../stack/health.ts";
import { fileSystem } from "../../systemd/unit/file-systems.ts";
import { isBind } from "../../systemd/unit/mount-options.ts";
import type { Item, ItemGraph } from "./load.ts";

export type ItemState = "running" | "stopped" | "waiting" | "defunct";

interface MountFindings extends ItemFacts {
  /** Mounted, but dead: its device or its daemon no longer exists. */
  readonly isDead?: boolean;
  /** Why a file system that is mounted cannot be used at its path. */
  readonly obstacle?: string;
}

export interface ItemStatus extends MountFindings {
  readonly state: ItemState;
}

export type ItemStates = ReadonlyMap<Item, ItemStatus>;

/** The state of items, which must come after their dependencies. The manager is not asked. */
export async function readItemStates(context: Context, graph: ItemGraph, items: readonly Item[]): Promise<ItemStates> {
  const systemMounts = readMounts(context);
  const scan = await DeviceScan.read(systemMounts.table);
  const states = new Map<Item, ItemStatus>();
  for (const item of items) {
    const below = graph.dependencies(item).map((lower) => [lower, states.get(lower)?.state] as const);
    const blocked = below.some(([, state]) => state === "waiting" || state === "defunct");
    // A device may yet come out of a layer that is stopped, and a file out of a file system.
    const wantsFile = !item.layer && item.what.startsWith("/") && !isDevicePath(item.what);
    const mayAppear = below.some(([{ layer }, state]) => state === "stopped" && (wantsFile || layer));
    const facts: MountFindings = await (item.layer
      ? item.layer.status(scan, blocked || mayAppear)
      : fileSystemFacts(context, item, scan, systemMounts));
    const lost = facts.isDead || (facts.device ? isDefunct(facts.device) : blocked);
    const startable = !blocked && (facts.present || mayAppear);
    states.set(item, {
      ...facts,
      state: facts.up ? (lost ? "defunct" : "running") : startable ? "stopped" : "waiting",
    });
  }
  return states;
}

async function fileSystemFacts(
  context: Context,
  item: FilesystemItem,
  scan: DeviceScan,
  systemMounts: SystemMounts,
): Promise<MountFindings> {
  const { table } = systemMounts;
  const found = scan.find(item.what);
  const where = resolvePath(item.where, table);
  const record = table.has(where)
    ? systemMounts.at(where).at(-1)
    : systemMounts.hidden.find((one) => one.where === where);
  if (!record) return { ...found, up: false };
  const device = record.entry && record.devices[0];
  if (record.entry && (device ? isDefunct(device) : isDevicePath(record.what) && !statPath(record.what)))
    return { ...found, up: true, device, isDead: true };

  const source = expectedSource(item, found.lower, record, table);
  const wanted = { where, source, type: item.fsType, options: item.options, anyOptions: true };
  const difference = await compareMount(context, wanted, systemMounts, systemMounts.configuredAt(where));
  if (!difference) return { ...found, up: true, device, note: record.entry ? undefined : "idle" };
  const { kind, reason } = difference;
  // stcd takes a defunct item down, which one that can still be read must be spared.
  if (difference.isReadable) return { ...found, up: true, device, note: "broken", obstacle: `${where} ${reason}` };
  if (kind === "dead") return { ...found, up: true, device, isDead: true };
  if (kind === "hidden" || kind === "unresponsive")
    return { ...found, up: true, device, note: kind, obstacle: `${where} ${reason}` };
  return { ...found, up: false, note: `${record.what} is mounted there` };
}

/** What the item's mount must have as its source. Layers may lie between, and an idle automount has those closed. */
function expectedSource(
  item: FilesystemItem,
  lower: readonly BlockDevice[],
  record: MountRecord,
  table: MountTable,
): Source | undefined {
  const { what, options, fsType } = item;
  const path = what.startsWith("/") ? resolvePath(what, table) : what;
  if (isBind(options, fsType)) return { kind: "bind", what: path };
  const isClosed = !record.entry && Boolean(record.layerSources?.length);
  if (isClosed || fileSystem(fsType)?.backing === "virtual" || /\.mstack(\.v)?$/.test(path)) return undefined;
  const above = devicesAbove(lower.length > 0 || record.what === path ? lower : loopsNamed(path));
  const device = above.find(({ devnum }) => record.devices.some((one) => one.devnum === devnum)) ?? lower[0];
  if (device) return { kind: "device", what: device.path, device };
  const tag = parseTag(what);
  return tag ? { kind: "absent", what: tagLink(tag) } : { kind: "image", what: path };
}
