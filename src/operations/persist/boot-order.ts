import { dirname, resolve } from "node:path";
import { isDevicePath } from "../../base/paths.ts";
import { wantsAutomount } from "../../mounts/plan/fstab-options.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { realPath } from "../../probe/files.ts";
import { disksBelow } from "../../probe/related-devices.ts";
import { shareOfMount } from "../../probe/share.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { fileSystem } from "../../systemd/unit/file-systems.ts";
import { findOption, hasOption, unlessGiven } from "../../systemd/unit/mount-options.ts";

/**
 * When the boot can have a mount. "local" is before the services start, and "network" before remote-fs.target and the
 * logins. "unknown" depends on a service, and ordering that before either target could make a cycle.
 */
export type BootStage = "local" | "network" | "unknown";

const STAGES: readonly BootStage[] = ["local", "network", "unknown"];

/** A mount as its line will have it. */
export interface Ordered {
  readonly what: string;
  readonly where: string;
  readonly type: string | undefined;
  readonly options: readonly string[];
  readonly device?: BlockDevice | undefined;
}

/** The latest stage of a mount and of all that it lies on. `files` are those that its layers need. */
export function bootStage(mount: Ordered, files: readonly string[], systemMounts: SystemMounts): BootStage {
  const stages = [startsLater(mount.options) ? "unknown" : ownStage(mount)];
  const holding = (paths: readonly string[]): string[] => paths.map((path) => systemMounts.table.holding(path));
  const places = new Set(holding([dirname(mount.where), ...pathsIn(mount), ...files]));
  for (const where of places) {
    const record = where === "/" || where === mount.where ? undefined : systemMounts.at(where).at(-1);
    if (!record) continue;
    const { what = record.what, options = "" } = systemMounts.configuredAt(where) ?? {};
    const lower = { what, where, type: record.type, options: options.split(","), device: record.devices[0] };
    stages.push(ownStage(lower));
    for (const place of holding([dirname(where), ...pathsIn(lower)])) places.add(place);
  }
  return STAGES.findLast((stage) => stages.includes(stage)) ?? "local";
}

/**
 * nofail alone lets services start before the mount. With these options the boot waits for it, for a limited time.
 * An automount needs no order, since an access waits for it.
 */
export function waitOptions({ type, options, device }: Ordered, stage: BootStage, hasLayerLines: boolean): string[] {
  const isShare = fileSystem(type)?.backing === "network";
  const limit = isShare ? unlessGiven(options, "x-systemd.mount-timeout=30s") : [];
  if (stage === "unknown" || findOption(options, "nofail", "fail") !== "nofail") return [];
  if (wantsAutomount(options)) return limit;
  // A degraded array starts after 30 s. The file system in a volume appears only once its passphrase is typed.
  const wait = device || hasLayerLines ? `x-systemd.device-timeout=${hasLayerLines ? "2min" : "1min"}` : undefined;
  const before = `x-systemd.before=${stage === "local" ? "local" : "remote"}-fs.target`;
  return [before, ...limit, ...(wait ? unlessGiven(options, wait) : [])];
}

/** The files and directories that a source and its options name, such as an image or the layers of an overlay. */
export function pathsIn({ what, type, options }: Ordered): string[] {
  const texts = [...(shareOfMount(what, type) ? [] : [what]), ...options.filter((one) => !one.startsWith("subvol="))];
  const words = texts.flatMap((text) => [text, ...text.split(/[=:#"]/)]);
  return words.filter((word) => word.startsWith("/") && !isDevicePath(word)).map((word) => resolve(word));
}

function startsLater(options: readonly string[]): boolean {
  const isManual = findOption(options, "auto", "noauto") === "noauto" && !wantsAutomount(options);
  return isManual || hasOption(options, "bg", "x-systemd.wanted-by", "x-systemd.required-by");
}

function ownStage({ what, type, options, device }: Ordered): BootStage {
  if (options.some((option) => /^x-systemd\.(after|requires|wants)=(?!\/)/.test(option))) return "unknown";
  if (hasOption(options, "_netdev") || fileSystem(type)?.backing === "network") return "network";
  // iSCSI, NBD, RBD and NVMe over a network appear only once a service has connected them.
  const isRemote = ({ sysPath }: BlockDevice): boolean =>
    /\/(session\d+\/|nbd\d|rbd\d|nvme-fabrics)/.test(realPath(sysPath) ?? "");
  if (device && disksBelow(device).some(isRemote)) return "unknown";
  // Many FUSE programs need the network, and nothing says which.
  return /^fuse($|\.)/.test(type ?? "") && !what.replace(/^[\w-]+#/, "").startsWith("/") ? "network" : "local";
}
