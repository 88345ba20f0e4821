import { resolve } from "node:path";
import { StcError } from "../error.ts";
import { isLive } from "../manager/manager.ts";
import { isDevicePath } from "../paths.ts";
import type { Attachment, Attachments } from "../probe/attachments.ts";
import { BlockDevice, uniqueDevices } from "../probe/block-device.ts";
import { statPath } from "../probe/files.ts";
import { findFault } from "../probe/health.ts";
import { resolveNamedPath } from "../probe/resolve-path.ts";
import { signatureOfFile, toSignature } from "../probe/signature.ts";
import { devicesAbove, fileSystemMembers, loopsOfImage } from "../probe/stack.ts";
import { areMembers, findTagged, matchesTag, parseTag, type Tag, tagLink, tagOfLink } from "../probe/tag.ts";
import { unitsAt } from "../unit/name.ts";
import { volumeMapping } from "../unit/volume-name.ts";
import type { Session } from "./session.ts";

/** What an argument names: a mount point, or a source with all the places that it is tied to. */
export interface Target {
  readonly argument: string;
  /** The canonical name of the source. Undefined if a mount point or a plain directory was named. */
  readonly source?: string | undefined;
  /** The directory, if one was named. */
  readonly directory?: string | undefined;
  readonly places: readonly string[];
  /** Its mounts that other mounts hide. They are not among `places`, where something else may show. */
  readonly hidden?: readonly Attachment[];
  /** The devices of a named source, and all that is built on them. */
  readonly devices: readonly BlockDevice[];
  /** The loop devices of a named image file. */
  readonly loops?: readonly BlockDevice[];
}

/** Finds a mount by any of its names, mounted or idle, without mounting it. "Is it a mount point?" is asked first. */
export async function resolveTarget(session: Session, argument: string, seen: Attachments): Promise<Target> {
  if (!session.local) {
    if (!argument.startsWith("/") || isDevicePath(argument)) {
      throw new StcError("with --host or --machine, give the absolute path of the mount point");
    }
    return { argument, directory: resolve(argument), places: [resolve(argument)], devices: [] };
  }
  const tag = parseTag(argument);
  if (tag) return byTag(argument, tag, seen);

  const { table } = seen;
  const path = await resolveNamedPath(argument, table);
  if (table.has(path) || seen.at(path).length > 0) return { argument, directory: path, places: [path], devices: [] };
  const hidden = table.hiddenBy(path) === undefined ? [] : seen.hidden.filter(({ where }) => where === path);
  if (hidden.length > 0) return { argument, directory: path, places: [], hidden, devices: [] };

  const stats = table.isBehindIdle(path) ? undefined : statPath(path);
  const device = stats && BlockDevice.byPath(path);
  if (device) {
    const members = await fileSystemMembers(device, device.udev && toSignature(device.udev));
    return bySource(argument, device.path, members, seen.ofName(device.node), seen);
  }
  const loops = table.isBehindIdle(path) ? [] : await loopsOfImage(path, seen);
  const named = [...seen.ofName(path), ...(argument === path ? [] : seen.ofName(argument))];
  if (stats?.isFile() || loops.length > 0) return { ...bySource(argument, path, loops, named, seen), loops };
  // A mount stack is a directory, and the source of its overlay.
  if (stats && named.some(({ state, what }) => state === "mounted" && what === path))
    return bySource(argument, path, [], named, seen);
  const pending = named.length === 0 && (await hasLiveUnit(session, path));
  if (stats || pending) return { argument, directory: path, places: pending ? [path] : [], devices: [] };

  const linkTag = tagOfLink(path);
  if (named.length === 0 && linkTag) return byTag(argument, linkTag, seen);
  const layer = named.length === 0 ? layerCalled(argument, seen) : undefined;
  if (layer !== undefined && layer !== path) return { ...(await resolveTarget(session, layer, seen)), argument };
  if (named.length === 0) throw new StcError("there is no such mount point, device or file");
  // Dozens of mounts may be called "tmpfs", and they have nothing else in common.
  if (!argument.includes("/") && placesOf(named).length > 1) throw ambiguous("several mounts have this source", named);
  return { argument, source: argument, ...locate(named), devices: [] };
}

/** The node for the bare name of a mapping or an array, or for GROUP/VOLUME; also while an automount keeps it closed. */
function layerCalled(name: string, seen: Attachments): string | undefined {
  const [, group, volume = ""] = /^(?:\/dev\/)?(\w[^/]*)\/([^/]+)$/.exec(name) ?? [];
  const bare = /^\w[^/]*$/.test(name) ? [`/dev/mapper/${name}`, `/dev/md/${name}`] : [];
  const nodes = group === undefined ? bare : [`/dev/mapper/${volumeMapping(group, volume)}`];
  return nodes.find((node) => BlockDevice.byPath(node) !== undefined || seen.ofName(node).length > 0);
}

async function byTag(argument: string, tag: Tag, seen: Attachments): Promise<Target> {
  const found = await findTagged(tag);
  const waiting = seen.ofName(tagLink(tag));
  const groups = areMembers(found.map(({ signature }) => signature)) ? [found] : found.map((one) => [one]);
  const candidates = [
    ...groups.flatMap((group) => {
      const devices = group.map(({ device }) => device);
      return devices[0] ? bySource(argument, devices[0].path, devices, [], seen) : [];
    }),
    ...(await idleImages(tag, seen)).map((image) => bySource(argument, image, [], seen.ofName(image), seen)),
  ];
  const inUse = candidates.filter((candidate) => candidate.places.length > 0 || candidate.hidden?.length);
  if (inUse.length > 1) {
    const attachments = inUse.flatMap((candidate) => candidate.places).flatMap((where) => seen.at(where));
    throw ambiguous(`${inUse.length} mounted devices have this ${tag.name}`, attachments);
  }
  const chosen = inUse[0] ?? candidates[0];
  if (!chosen && waiting.length === 0) throw new StcError(`no device has this ${tag.name}`);
  const places = [...new Set([...(chosen?.places ?? []), ...placesOf(waiting)])];
  // --eject must not guess between twins.
  const devices = inUse.length === 0 && candidates.length > 1 ? [] : (chosen?.devices ?? []);
  return { argument, source: chosen?.source ?? argument, places, hidden: chosen?.hidden ?? [], devices };
}

/** An image behind an idle automount has no loop device, so only the file itself shows its tags. */
async function idleImages(tag: Tag, { all, table }: Attachments): Promise<string[]> {
  const files = all
    .flatMap(({ state, what, beneath = [] }) => (state === "mounted" ? [] : [what, ...beneath]))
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
  named: readonly Attachment[],
  seen: Attachments,
): Target {
  const devices = devicesAbove(uniqueDevices(bottom));
  // A mount of a partition that was pulled out has only its old name left.
  const orphans = seen.all.filter(({ what, devices }) => devices.length === 0 && isPartitionOf(what, source));
  return { argument, source, devices, ...locate([...seen.ofDevices(devices), ...named, ...orphans]) };
}

function isPartitionOf(node: string, disk: string): boolean {
  return (
    isDevicePath(disk) && node.startsWith(disk) && (/\d$/.test(disk) ? /^p\d+$/ : /^\d+$/).test(node.slice(disk.length))
  );
}

/** A unit from fstab that waits for its device, or a mount in the manager's namespace that ours does not show. */
async function hasLiveUnit({ manager, dryRun }: Session, where: string): Promise<boolean> {
  if (dryRun) return false;
  return (await manager.listUnitsByNames(unitsAt(where))).some(isLive);
}

function locate(attachments: readonly Attachment[]): Pick<Target, "places" | "hidden"> {
  return { places: placesOf(attachments), hidden: attachments.filter(({ hiddenBy }) => hiddenBy !== undefined) };
}

function placesOf(attachments: readonly Attachment[]): string[] {
  return [...new Set(attachments.flatMap(({ where, hiddenBy }) => (hiddenBy === undefined ? where : [])))];
}

function ambiguous(message: string, attachments: readonly Attachment[]): StcError {
  return new StcError(message, {
    details: attachments.map(({ what, where }) => `${what} at ${where}`),
    remedy: "Name the one that you mean by its mount point.",
  });
}
