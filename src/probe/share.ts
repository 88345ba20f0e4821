import type { Share } from "../formats/share-address.ts";
import { namesShare, parseShare, withOptionsOf } from "../formats/share-address.ts";
import { lastValue } from "../systemd/unit/mount-options.ts";
import { attempt, statPath } from "./files.ts";
/**
 * The share that the source of a mount means. A file of that name goes first, as in `stc-mount backup@night:1.img`.
 * A directory does only if it can be meant: as a mount stack, or alone as a mount point of fstab.
 */
export function shareNamed(what: string, type: string | undefined, where: string | undefined): Share | undefined {
  if (!/:|^[/\\]{2}/.test(what)) return undefined;
  const stats = type === undefined ? statPath(what) : undefined;
  const isLocal = stats && (!stats.isDirectory() || where === undefined || what.includes(".mstack"));
  return isLocal ? undefined : parseShare(what, type);
}

/** The share of a mount, a unit or a line of fstab. Undefined also if its source cannot be read as an address. */
export function shareOfMount(
  what: string,
  type: string | undefined,
  options: readonly string[] = [],
): Share | undefined {
  const share = /:|^[/\\]{2}/.test(what) ? attempt(() => parseShare(what, type)) : undefined;
  return share && withOptionsOf(share, options);
}

/** Whether an argument names what a mount, a unit or a line of fstab mounts, in any spelling or by the server's IP address. */
export function namesShareOf(
  name: string,
  what: string,
  type: string | undefined,
  options: () => readonly string[],
): boolean {
  const named = shareOfMount(name, type);
  const mounted = named && shareOfMount(what, type);
  if (!named || !mounted) return false;
  const shown = options();
  const hosts = [mounted.host, lastValue(shown, "addr") ?? mounted.host];
  return hosts.some((host) => namesShare(named, withOptionsOf({ ...mounted, host }, shown)));
}
