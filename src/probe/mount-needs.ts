import { dirname, resolve } from "node:path";
import { isDevicePath } from "../base/paths.ts";
import { fileSystem } from "../systemd/unit/file-systems.ts";
import { hasOption } from "../systemd/unit/mount-options.ts";
import type { BlockDevice } from "./block-device.ts";
import { disksBelow, filesBelow } from "./related-devices.ts";
import { shareOfMount } from "./share.ts";
import type { SystemMounts } from "./system-mounts.ts";
import { hasTransientUnit } from "./unit-files.ts";
import { optionsOfUnit } from "./unit-source.ts";

/** A mount as its unit or its line has it. */
export interface Described {
  readonly what: string;
  readonly where: string;
  readonly type: string | undefined;
  readonly options: readonly string[];
  readonly device?: BlockDevice | undefined;
}

/** The values of these look like paths of this machine, and are none. */
const NO_PATH =
  /^(subvol|prefixpath|X-mount\.subdir|x-systemd\.(before|after|wanted-by|required-by)|sftp_server|mountpoint)=/;

/** The files and directories that a source and its options name, such as an image or the layers of an overlay. */
export function pathsIn({ what, type, options }: Described): string[] {
  const isRemote =
    shareOfMount(what, type) !== undefined || fileSystem(type)?.backing === "network" || /^[^/]+:/.test(what);
  const texts = [...(isRemote ? [] : [what]), ...options.filter((option) => !NO_PATH.test(option))];
  const words = texts.flatMap((text) => [text, ...text.split(/[=:#"]/)]);
  return [...new Set(words.filter((word) => word.startsWith("/") && !isDevicePath(word)).map((word) => resolve(word)))];
}

/** Whether a mount itself needs the network, whatever it lies on. */
export function usesNetwork({ what, type, options, device }: Described): boolean {
  if (hasOption(options, "_netdev") || fileSystem(type)?.backing === "network") return true;
  if (device && disksBelow(device).some(isRemoteDisk)) return true;
  // Many FUSE programs need the network, and nothing says which. One that joins local directories does not.
  return /^fuse($|\.)/.test(type ?? "") && !what.replace(/^[\w-]+#/, "").startsWith("/");
}

/** iSCSI, NBD, RBD and NVMe over a network. An nbd device on which stc shows a local image is none. */
function isRemoteDisk({ name, sysPath }: BlockDevice): boolean {
  return (
    /\/(session\d+\/|nbd\d|rbd\d|nvme-fabrics)/.test(sysPath) && !hasTransientUnit(`stc-nbd-${name}.service`, "system")
  );
}

/** The mount at a place, with the source and the options of its unit where it has one. */
export function describedAt(where: string, systemMounts: SystemMounts): Described | undefined {
  const record = systemMounts.at(where).at(-1);
  const unit = systemMounts.configuredAt(where);
  if (!record && !unit) return undefined;
  const what = unit?.what ?? record?.what ?? "";
  return {
    what,
    where,
    type: record?.type ?? unit?.type,
    options: unit ? optionsOfUnit(unit) : [],
    device: record?.devices[0],
  };
}

/** The paths that must be reachable for a mount: its parent directory, what it names, and the images below its device. */
export function pathsNeededBy(mount: Described): string[] {
  return [dirname(mount.where), ...pathsIn(mount), ...(mount.device ? filesBelow(mount.device) : [])];
}

/** Whether one of these paths lies on a mount that needs the network, directly or through further mounts. */
export function liesOnNetwork(paths: readonly string[], systemMounts: SystemMounts): boolean {
  const places = new Set(paths.map((path) => systemMounts.table.holding(path)));
  for (const where of places) {
    // Only the initrd can mount a root that needs the network, and that is never unmounted.
    const lower = /^\/(run|usr)?$/.test(where) ? undefined : describedAt(where, systemMounts);
    if (lower && usesNetwork(lower)) return true;
    for (const path of lower ? pathsNeededBy(lower) : []) places.add(systemMounts.table.holding(path));
  }
  return false;
}
