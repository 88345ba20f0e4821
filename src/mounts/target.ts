import { lookup } from "node:dns/promises";
import { resolve } from "node:path";
import { hasAddressPassword } from "../base/address-password.ts";
import { StcError } from "../base/error.ts";
import { isDevicePath } from "../base/paths.ts";
import type { Share } from "../formats/share-address.ts";
import { addressOf, parseShare, shareKey } from "../formats/share-address.ts";
import type { Context } from "../jobs/context.ts";
import { BlockDevice, uniqueDevices } from "../probe/block-device.ts";
import { statPath } from "../probe/files.ts";
import { findFault } from "../probe/health.ts";
import { devicesAbove, fileSystemMembers, loopsOfImage } from "../probe/related-devices.ts";
import { resolveNamedPath } from "../probe/resolve-path.ts";
import { shareOfMount } from "../probe/share.ts";
import { signatureOfFile, toSignature } from "../probe/signature.ts";
import type { MountRecord, SystemMounts } from "../probe/system-mounts.ts";
import { areMembers, findTagged, matchesTag, parseTag, type Tag, tagLink, tagOfLink } from "../probe/tag.ts";
import { hasLayerUnits } from "../probe/unit-files.ts";
import { isLive } from "../systemd/bus/manager.ts";
import { lastValue } from "../systemd/unit/mount-options.ts";
import { unitsAt } from "../systemd/unit/name.ts";

/** What an argument names: a mount point, or a source with all the places that it is tied to. */
export interface Target {
  readonly argument: string;
  /** The canonical name of the source. Undefined if a mount point or a plain directory was named. */
  readonly source?: string | undefined;
  /** The directory, if one was named. */
  readonly directory?: string | undefined;
  readonly mountPoints: readonly string[];
  /** Its mounts that other mounts hide. They are not among `mountPoints`, where something else may show. */
  readonly hidden?: readonly MountRecord[];
  /** The devices of a named source, and all that is built on them. */
  readonly devices: readonly BlockDevice[];
  /** The loop devices of a named image file. */
  readonly loops?: readonly BlockDevice[];
}

/** Finds a mount by any of its names, mounted or idle, without mounting it. "Is it a mount point?" is asked first. */
export async function resolveTarget(context: Context, argument: string, systemMounts: SystemMounts): Promise<Target> {
  if (!context.local) {
    if (!argument.startsWith("/") || isDevicePath(argument)) {
      throw new StcError("invalid-argument", "with --host or --machine, give the absolute path of the mount point");
    }
    return { argument, directory: resolve(argument), mountPoints: [resolve(argument)], devices: [] };
  }
  const tag = parseTag(argument);
  if (tag) return byTag(argument, tag, systemMounts);

  const { table } = systemMounts;
  if (hasAddressPassword(argument))
    throw new StcError("invalid-argument", "its address has a password", { remedy: "Leave that out." });
  const path = await resolveNamedPath(argument, table);
  if (table.has(path) || systemMounts.at(path).length > 0)
    return { argument, directory: path, mountPoints: [path], devices: [] };
  const hidden = table.hiddenBy(path) === undefined ? [] : systemMounts.hidden.filter(({ where }) => where === path);
  if (hidden.length > 0) return { argument, directory: path, mountPoints: [], hidden, devices: [] };

  const stats = table.isBehindIdle(path) ? undefined : statPath(path);
  const device = stats && BlockDevice.byPath(path);
  if (device) {
    const members = await fileSystemMembers(device, device.udev && toSignature(device.udev));
    return bySource(argument, device.path, members, systemMounts.ofName(device.node), systemMounts);
  }
  const loops = table.isBehindIdle(path) ? [] : await loopsOfImage(path, systemMounts);
  const bySourceName = [...systemMounts.ofName(path), ...(argument === path ? [] : systemMounts.ofName(argument))];
  const mayBeServed = !table.isBehindIdle(path) && !stats?.isDirectory() && hasLayerUnits(context.host.scope);
  const served = mayBeServed ? (await context.layers()).flatMap((layer) => layer.devicesOnFile?.(path) ?? []) : [];
  if (stats?.isFile() || loops.length + served.length > 0)
    return { ...bySource(argument, path, [...loops, ...served], bySourceName, systemMounts), loops };
  // A mount stack is a directory, and the source of its overlay.
  if (stats && bySourceName.some(({ state, what }) => state === "mounted" && what === path))
    return bySource(argument, path, [], bySourceName, systemMounts);
  const pending = bySourceName.length === 0 && (await hasLiveUnit(context, path));
  // A mount point of fstab need not exist before it is mounted.
  const isListed = bySourceName.length === 0 && systemMounts.configuredAt(path) !== undefined;
  if (stats || pending || isListed)
    return { argument, directory: path, mountPoints: pending ? [path] : [], devices: [] };

  const linkTag = tagOfLink(path);
  if (bySourceName.length === 0 && linkTag) return byTag(argument, linkTag, systemMounts);
  const layer = bySourceName.length === 0 ? await nodeNamed(context, argument, systemMounts) : undefined;
  if (layer !== undefined && layer !== path)
    return { ...(await resolveTarget(context, layer, systemMounts)), argument };
  const share = bySourceName.length === 0 ? parseShare(argument, undefined) : undefined;
  // A share exists while it is not mounted, so unmounting it a second time is no error.
  if (share) return { argument, source: argument, ...locate(await byIpAddress(share, systemMounts)), devices: [] };
  if (bySourceName.length === 0) throw new StcError("not-found", "there is no such mount point, device or file");
  // Dozens of mounts may be called "tmpfs", and they have nothing else in common.
  if (!argument.includes("/") && mountPointsOf(bySourceName).length > 1)
    throw ambiguous("several mounts have this source", bySourceName);
  return { argument, source: argument, ...locate(bySourceName), devices: [] };
}

/** The node for the short name of a layer's device, such as a mapping's; also while an automount keeps it closed. */
async function nodeNamed(context: Context, name: string, systemMounts: SystemMounts): Promise<string | undefined> {
  const mapping = /^\w[^/]*$/.test(name) ? [`/dev/mapper/${name}`] : [];
  const nodes = [...mapping, ...(await context.layers()).flatMap((layer) => layer.nodesNamed?.(name) ?? [])];
  return nodes.find((node) => BlockDevice.byPath(node) !== undefined || systemMounts.ofName(node).length > 0);
}

async function byTag(argument: string, tag: Tag, systemMounts: SystemMounts): Promise<Target> {
  const found = await findTagged(tag);
  const waiting = systemMounts.ofName(tagLink(tag));
  const groups = areMembers(found.map(({ signature }) => signature)) ? [found] : found.map((one) => [one]);
  const candidates = [
    ...groups.flatMap((group) => {
      const devices = group.map(({ device }) => device);
      return devices[0] ? bySource(argument, devices[0].path, devices, [], systemMounts) : [];
    }),
    ...(await idleImages(tag, systemMounts)).map((image) =>
      bySource(argument, image, [], systemMounts.ofName(image), systemMounts),
    ),
  ];
  const inUse = candidates.filter((candidate) => candidate.mountPoints.length > 0 || candidate.hidden?.length);
  if (inUse.length > 1) {
    const records = inUse.flatMap((candidate) => candidate.mountPoints).flatMap((where) => systemMounts.at(where));
    throw ambiguous(`${inUse.length} mounted devices have this ${tag.name}`, records);
  }
  const chosen = inUse[0] ?? candidates[0];
  if (!chosen && waiting.length === 0) throw new StcError("not-found", `no device has this ${tag.name}`);
  const mountPoints = [...new Set([...(chosen?.mountPoints ?? []), ...mountPointsOf(waiting)])];
  // --eject must not guess between twins.
  const devices = inUse.length === 0 && candidates.length > 1 ? [] : (chosen?.devices ?? []);
  return { argument, source: chosen?.source ?? argument, mountPoints, hidden: chosen?.hidden ?? [], devices };
}

/** An image behind an idle automount has no loop device, so only the file itself shows its tags. */
async function idleImages(tag: Tag, { all, table }: SystemMounts): Promise<string[]> {
  const files = all
    .flatMap(({ state, what, layerSources = [] }) => (state === "mounted" ? [] : [what, ...layerSources]))
    .filter((what) => what.startsWith("/") && !table.isBehindIdle(what));
  const matching: string[] = [];
  for (const file of new Set(files)) {
    // The file is not the one that was named, so a server that does not answer is no error, and is not waited for long.
    const faults = await Promise.all(table.serversOnPath(file).map((server) => findFault(server, table, 2000)));
    if (faults.some(Boolean) || !statPath(file)?.isFile()) continue;
    if (matchesTag((await signatureOfFile(file)) ?? {}, tag)) matching.push(file);
  }
  return matching;
}

function bySource(
  argument: string,
  source: string,
  bottom: readonly BlockDevice[],
  bySourceName: readonly MountRecord[],
  systemMounts: SystemMounts,
): Target {
  const devices = devicesAbove(uniqueDevices(bottom));
  // A mount of a partition that was pulled out has only its old name left.
  const orphans = systemMounts.all.filter(({ what, devices }) => devices.length === 0 && isPartitionOf(what, source));
  const records = [...systemMounts.ofDevices(devices), ...bySourceName, ...orphans];
  return { argument, source, devices, ...locate(records.length > 0 ? records : withJournalOn(devices, systemMounts)) };
}

/** The mounts that have their external journal or log on one of these devices. Only their units say so. */
function withJournalOn(devices: readonly BlockDevice[], systemMounts: SystemMounts): MountRecord[] {
  return systemMounts.all.filter(({ type = "", where }) => {
    const options = /^(ext[34]|xfs)$/.test(type) ? systemMounts.configuredAt(where)?.options : undefined;
    const journal = lastValue(options?.split(",") ?? [], "journal_path", "logdev");
    return journal !== undefined && devices.some(({ devnum }) => devnum === BlockDevice.byPath(journal)?.devnum);
  });
}

function isPartitionOf(node: string, disk: string): boolean {
  return (
    isDevicePath(disk) && node.startsWith(disk) && (/\d$/.test(disk) ? /^p\d+$/ : /^\d+$/).test(node.slice(disk.length))
  );
}

/** A unit from fstab that waits for its device, or a mount in the manager's namespace that ours does not show. */
async function hasLiveUnit({ manager, dryRun }: Context, where: string): Promise<boolean> {
  if (dryRun) return false;
  return (await manager.listUnitsByNames(unitsAt(where))).some(isLive);
}

function locate(records: readonly MountRecord[]): Pick<Target, "mountPoints" | "hidden"> {
  return { mountPoints: mountPointsOf(records), hidden: records.filter(({ hiddenBy }) => hiddenBy !== undefined) };
}

function mountPointsOf(records: readonly MountRecord[]): string[] {
  return [...new Set(records.flatMap(({ where, hiddenBy }) => (hiddenBy === undefined ? where : [])))];
}

function ambiguous(message: string, records: readonly MountRecord[]): StcError {
  return new StcError("ambiguous", message, {
    details: records.map(({ what, where }) => `${what} at ${where}`),
    remedy: "Name the one that you mean by its mount point.",
  });
}

/** The mounts of a share that were made under another name of its server. Only if there may be one is the name resolved. */
async function byIpAddress(share: Share, systemMounts: SystemMounts): Promise<MountRecord[]> {
  const differsOnlyInHost = ({ what, type }: MountRecord): boolean => {
    const mounted = shareOfMount(what, type);
    return mounted !== undefined && shareKey({ ...mounted, host: share.host }) === shareKey(share);
  };
  if (!systemMounts.all.some(differsOnlyInHost)) return [];
  const found = await lookup(share.host, { all: true }).catch(() => []);
  return found.flatMap(({ address }) => systemMounts.ofName(addressOf({ ...share, host: address })));
}
