import { resolve } from "node:path";
import { isAtOrBelow, isDevicePath } from "../../base/paths.ts";
import type { FstabEntry } from "../../formats/fstab.ts";
import { optionsFor } from "../../formats/own-options.ts";
import { wantsAutomount } from "../../mounts/plan/fstab-options.ts";
import { fileSystem, guessNetworkType } from "../../systemd/unit/file-systems.ts";
import { findOption, isBind } from "../../systemd/unit/mount-options.ts";
import { hasWord } from "../../systemd/unit/words.ts";

// The fstab of another machine is a stranger's text. Only what says how its files are laid out is taken from it.

const SAFE_FLAGS = "ro noexec nosymfollow noatime nodiratime relatime strictatime lazytime acl noacl user_xattr utf8";
const SAFE_SETTING =
  /^(subvol=[^",]*|(subvolid|[udf]mask|uid|gid|codepage)=\d+|(compress|compress-force|iocharset|shortname)=[\w:-]+)$/;

/** A bind of one of these shows the running kernel, and no files of the disk. */
const KERNEL_FOLDERS = ["/dev", "/proc", "/run", "/sys"];

/** The options of a line that cannot reach beyond its own mount. `type` is what blkid has found. */
export function safeOptions(options: readonly string[], type: string | undefined): readonly string[] {
  return optionsFor(
    type,
    options.filter((option) => hasWord(SAFE_FLAGS, option) || SAFE_SETTING.test(option)),
  );
}

/** Why a line is not mounted whatever the disks hold, if it is not. */
export function whyLeftOut({ what, where, type, options, passedOver, error }: FstabEntry): string | undefined {
  if (error) return error;
  if (type === "swap") return "it is swap space";
  if (passedOver || where === undefined) return "it is no file system on a disk";
  if (findOption(options, "auto", "noauto") === "noauto" && !wantsAutomount(options)) return "it has noauto";
  if (isBind(options, type)) {
    const isOutside = !what.startsWith("/") || KERNEL_FOLDERS.some((folder) => isAtOrBelow(resolve(what), folder));
    return isOutside ? "it binds something from outside the disks" : undefined;
  }
  if (fileSystem(type)?.backing === "network" || (type === undefined && guessNetworkType(what))) return "it is a share";
  if (/^fuse($|\.)/.test(type ?? "") || /^[\w-]+#/.test(what)) return "it would run a FUSE program";
  if (fileSystem(type)?.backing === "virtual") return "it is no file system on a disk";
  if (options.some((option) => option.startsWith("subvol=") && !SAFE_SETTING.test(option)))
    return "its subvolume has a quote in its name";
  return isDevicePath(what) || /^(PART)?(UUID|LABEL)=./.test(what) ? undefined : "its source is no device";
}

/** Each line after those that its mount point lies in, and a bind also after those that its source lies in. */
export function inMountOrder(entries: readonly FstabEntry[]): FstabEntry[] {
  const ordered = new Set<FstabEntry>();
  const begun = new Set<FstabEntry>();
  const add = (entry: FstabEntry): void => {
    if (begun.has(entry)) return;
    begun.add(entry);
    const paths = [entry.where ?? "/", ...(isBind(entry.options, entry.type) ? [resolve("/", entry.what)] : [])];
    for (const other of entries) if (paths.some((path) => other.where && isAtOrBelow(path, other.where))) add(other);
    ordered.add(entry);
  };
  for (const entry of entries) add(entry);
  return [...ordered];
}
