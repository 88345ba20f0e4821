import { isForAnotherUnit, refusesNofail, wantsAutomount } from "../../mounts/plan/fstab-options.ts";
import type { Described } from "../../probe/mount-needs.ts";
import { fileSystem } from "../../systemd/unit/file-systems.ts";
import { findOption, unlessGiven } from "../../systemd/unit/mount-options.ts";
import type { BootNeeds } from "../boot/needs.ts";

/**
 * The options of a line, with those that order it at boot and limit the wait for it. nofail alone would let services
 * start before the mount. An automount needs no order, since an access waits for it.
 */
export function withBootOptions(
  { what, type, options, device }: Described,
  needs: BootNeeds,
  hasLayerLines: boolean,
): string[] {
  const isShare = fileSystem(type)?.backing === "network";
  const target = `${needs.needsNetwork ? "remote" : "local"}-fs.target`;
  const isOptional = findOption(options, "nofail", "fail") === "nofail";
  // systemd takes only the types that it knows for shares.
  const network =
    needs.needsNetwork && !(isShare && !type?.startsWith("fuse.")) && type !== "fuse.sshfs"
      ? unlessGiven(options, "_netdev")
      : [];
  const isManual = findOption(options, "auto", "noauto") === "noauto" || isForAnotherUnit(options);
  // With wanted-by=, newer versions of systemd leave out the order that a mount has by default.
  const order = needs.needsNetwork
    ? ["x-systemd.requires=network-online.target", "x-systemd.after=remote-fs-pre.target"]
    : ["x-systemd.after=local-fs-pre.target"];
  const instead = isManual ? [] : [`x-systemd.wanted-by=${target}`, ...order];
  const own = [
    ...options.flatMap((option) => (option === "nofail" && refusesNofail(what, type) ? instead : option)),
    ...network,
  ];
  if (needs.stage === "unknown" || !isOptional) return own;
  const limit =
    isShare || (needs.needsNetwork && refusesNofail(what, type))
      ? unlessGiven(options, "x-systemd.mount-timeout=30s")
      : [];
  const hasNoLimit = options.some((option) => /^x-systemd\.(device|mount)-timeout=(0s?|infinity)$/.test(option));
  if (wantsAutomount(options) || hasNoLimit) return [...own, ...limit];
  // A degraded array starts after 30 s. The file system in a volume appears only once its passphrase is typed.
  const wait =
    device || hasLayerLines ? unlessGiven(options, `x-systemd.device-timeout=${hasLayerLines ? "2min" : "1min"}`) : [];
  return [...own, `x-systemd.before=${target}`, ...limit, ...wait];
}
