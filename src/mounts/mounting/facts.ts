import { basename, dirname, resolve } from "node:path";
import { hasCharacter } from "../../base/characters.ts";
import { isAtOrBelow, isBelow, isDevicePath, PRIVATE_MOUNTS } from "../../base/paths.ts";
import { findProgram } from "../../base/run.ts";
import type { Context } from "../../jobs/context.ts";
import { readText, statPath } from "../../probe/files.ts";
import { liesOnNetwork, pathsIn, pathsNeededBy, usesNetwork } from "../../probe/mount-needs.ts";
import { bottomDevices, disksBelow, fileSystemMembers, loopsOfImage } from "../../probe/related-devices.ts";
import { shareOfMount } from "../../probe/share.ts";
import { needsRecovery } from "../../probe/signature.ts";
import type { Source } from "../../probe/source.ts";
import { otherDevicesOf } from "../../probe/superblock.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { layersBelow, pathsBelow, readTransientUnit } from "../../probe/unit-files.ts";
import { lookUpOwner } from "../../probe/users.ts";
import { fileSystem, guessNetworkType } from "../../systemd/unit/file-systems.ts";
import { DEFAULT_MEDIA_DIR } from "../plan/media-name.ts";
import { opensReadOnly } from "../plan/protection.ts";
import type { MountFacts, MountRequest } from "../plan/request.ts";
import { refuseUnderSnapshot, refuseUnmountable } from "./unmountable.ts";

/** Gathers what the planner needs to know of a source, and refuses one that holds nothing to mount. */
export async function gatherFacts(
  context: Context,
  request: MountRequest,
  source: Source,
  systemMounts: SystemMounts,
): Promise<MountFacts> {
  const { kind, what, link, device, signature } = source;
  await refuseUnmountable(context, request, source);
  await refuseUnderSnapshot(request, source, systemMounts);
  const found = kind === "other" ? guessNetworkType(what) : signature?.type;
  const type = request.type ?? (found === "ntfs" && !findProgram("mount.ntfs") ? "ntfs3" : found);
  const readOnly = opensReadOnly(request, source);
  const members = !device ? [] : source.throwAway ? [device] : await fileSystemMembers(device, signature);
  const isPluggedIn = device && disksBelow(device).some((disk) => disk.external);
  const checked = signature ? signature.type : request.type;
  return {
    scope: context.host.scope,
    kind,
    what,
    link,
    finder: finderOf(request, source),
    signature,
    type,
    readOnly,
    model: device?.model,
    fallbackName: request.fallbackName ?? source.inVolume ?? nameOfOrigin(source) ?? nameOfShare(what, type),
    removable: device?.removable,
    isPluggedIn,
    external: source.origin !== undefined || isPluggedIn,
    needsNetwork: context.local && context.host.scope === "system" && needsNetwork(request, source, type, systemMounts),
    mountsBelow: context.local && type === "overlay" ? mountsOfLayers(request, systemMounts) : undefined,
    isBelowNetwork:
      context.local &&
      liesOnNetwork(
        [request.where === undefined ? (request.mediaDir ?? DEFAULT_MEDIA_DIR) : dirname(request.where)],
        systemMounts,
      ),
    throwAway: source.throwAway,
    needsRecovery:
      readOnly &&
      /^ext[34]$/.test(signature?.type ?? "") &&
      needsRecovery(source.content?.path ?? what, source.content?.offset),
    hasExternalJournal: readOnly && otherDevicesOf(source)?.kind === "journal",
    multiDevice: members.length > 1,
    inUse: device
      ? systemMounts.ofDevices(members).some((record) => record.state === "mounted")
      : kind === "image" && (await loopsOfImage(what, systemMounts)).some((loop) => !systemMounts.wouldRelease(loop)),
    // A check would fail at the part that is missing.
    checker: source.isCut
      ? false
      : signature || (context.local && checked)
        ? (findProgram(`fsck.${checked}`) ?? false)
        : undefined,
    udevOptions: request.discover ? device?.udev?.("SYSTEMD_MOUNT_OPTIONS") : undefined,
    owner: request.owner === undefined ? undefined : await lookUpOwner(request.owner, context.host),
    umask: request.tmpfs ? ownUmask() : undefined,
    endsWith: context.mountsEndWith,
  };
}

/** A local mount is stopped after the network, which would make a cycle with one that it lies on, or lose its last writes. */
function needsNetwork(
  request: MountRequest,
  source: Source,
  type: string | undefined,
  systemMounts: SystemMounts,
): boolean {
  const layers = layersBelow(request.stack?.requires ?? [], "system");
  if (layers.some((name) => readTransientUnit(name, "system")?.units("Wants").includes("network-online.target")))
    return true;
  // systemd knows by itself that a share needs the network.
  if (fileSystem(type)?.backing === "network") return false;
  const mount = {
    what: source.what,
    where: request.where ?? DEFAULT_MEDIA_DIR,
    type,
    options: request.options,
    device: source.device,
  };
  const files = [...pathsNeededBy(mount), ...pathsBelow(layers, "system").filter((path) => !isDevicePath(path))];
  return (
    usesNetwork(mount) ||
    liesOnNetwork(
      files.filter((path) => path.startsWith("/")),
      systemMounts,
    )
  );
}

function mountsOfLayers({ where = "", options }: MountRequest, { table }: SystemMounts): string[] {
  const holders = pathsIn({ what: "", where, type: "overlay", options }).map((path) => table.holding(path));
  // systemd orders a mount after those above its mount point by itself. A stack's private mounts have their own order.
  return [...new Set(holders)].filter(
    (holder) => !isAtOrBelow(where, holder) && !isBelow(holder, where) && !isBelow(holder, PRIVATE_MOUNTS),
  );
}

function finderOf({ keyFile }: MountRequest, { device, signature, inVolume }: Source): MountFacts["finder"] {
  const [bottom] = device ? bottomDevices([device]) : [];
  if (!bottom || bottom.sysPath.includes("/virtual/")) return undefined;
  const isLayered = bottom.devnum !== device?.devnum;
  const uuid = isLayered ? bottom.udev?.("ID_FS_UUID") : signature?.uuid;
  // A unit can hold neither a line break nor bytes that are not UTF-8.
  const isPlain = (text: string | undefined): text is string =>
    text !== undefined && !hasCharacter(text, ["control", "surrogate", "noncharacter"]);
  const lastingKey =
    isLayered && isPlain(keyFile) && statPath(keyFile)?.isFile() && !/^\/(dev|proc)\//.test(keyFile)
      ? resolve(keyFile)
      : undefined;
  return isPlain(uuid) ? { what: `UUID=${uuid}`, volume: inVolume, keyFile: lastingKey } : undefined;
}

/** The devices that stc makes for a snapshot or a virtual machine's image have names that tell nothing. */
function nameOfOrigin({ origin }: Source): string | undefined {
  return origin && (origin.device?.model ?? basename(origin.what));
}

function nameOfShare(what: string, type: string | undefined): string | undefined {
  const share = shareOfMount(what, type);
  return share && (basename(share.path) || share.host);
}

/** process.umask() reads the mask by setting it. */
function ownUmask(): number {
  return Number.parseInt(/^Umask:\s+(\d+)/m.exec(readText("/proc/self/status") ?? "")?.[1] ?? "022", 8);
}
