import type { Share } from "../formats/share-address.ts";
import { namesShare, parseShare, withOptionsOf } from "../formats/share-address.ts";
import { attempt, statPath } from "./files.ts";
/** The share that a user's argument means. A file of that name goes first, as in `stc-mount backup@night:1.img`. */
export function shareNamed(what: string, type?: string): Share | undefined {
  if (!/:|^[/\\]{2}/.test(what) || (type === undefined && statPath(what))) return undefined;
  return parseShare(what, type);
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

/** Whether an argument names what a mount, a unit or a line of fstab mounts, in any spelling of that share. */
export function namesShareOf(
  name: string,
  what: string,
  type: string | undefined,
  options: () => readonly string[],
): boolean {
  const named = shareOfMount(name, type);
  const mounted = named && shareOfMount(what, type);
  return named !== undefined && mounted !== undefined && namesShare(named, withOptionsOf(mounted, options()));
}
