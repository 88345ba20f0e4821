import { resolve } from "node:path";
import type { MountEntry } from "../../probe/mountinfo.ts";
import { lastValue, optionName, parseOffset } from "../../systemd/unit/mount-options.ts";

// Some options do not say how to mount, but which part of the source: a range of bytes, a subvolume, a directory, or
// the layers of an overlay. The kernel shows them in its own spelling or not at all, so they are compared by meaning.

const asPath = (value: string): string => resolve(`/${value}`);
const asBytes = (value = "0"): string => `${parseOffset(value) ?? value}`;

/** Gives each of these options one spelling for each meaning. */
const SPELLINGS = {
  offset: asBytes,
  sizelimit: asBytes,
  subvol: (value?: string) => value && asPath(value),
  // Both numbers mean the top level.
  subvolid: (value?: string) => (value === "0" ? "5" : value),
  "X-mount.subdir": (value = "") => asPath(value),
  lowerdir: (value?: string) => value,
  upperdir: (value?: string) => value,
};

type Selector = keyof typeof SPELLINGS;

const SELECTORS = Object.keys(SPELLINGS) as Selector[];

export function selectsPart(option: string): boolean {
  return Object.hasOwn(SPELLINGS, optionName(option));
}

/** Whether two lists of options select the same part of a source. */
export function selectSamePart(one: readonly string[], other: readonly string[]): boolean {
  return differing(SELECTORS, one, other) === undefined;
}

/** What the kernel tells of a mount. */
export interface MountedPart extends Pick<MountEntry, "type" | "root" | "options"> {
  /** The offset= and sizelimit= of the loop device between the source and the mount. Undefined if no device tells. */
  readonly range: readonly string[] | undefined;
  /** The ID of the subvolume that btrfs mounts if none is named. */
  readonly defaultSubvolume?: string | undefined;
}

/** Names the part that is mounted, unless `wanted` selects that one. */
export function otherPart(wanted: readonly string[], mounted: MountedPart): string | undefined {
  const { type, root, options, range, defaultSubvolume } = mounted;
  const shown = [...options, ...(range ?? [])];
  // mount(8) reads more ways to write a size than we do.
  const bounds = (["offset", "sizelimit"] as const).filter((key) => range && /^\d+$/.test(selected(wanted, key) ?? ""));
  const name = differing(type === "overlay" ? ["lowerdir", "upperdir"] : bounds, wanted, shown);
  if (name) return `${name}=${selected(shown, name) ?? ""}`;

  const subvolume = selected(shown, "subvol") ?? "";
  if (root !== resolve(`/${subvolume}${selected(wanted, "X-mount.subdir")}`)) return `the directory ${root}`;
  if (type !== "btrfs") return undefined;
  const named = (["subvol", "subvolid"] as const).filter((key) => selected(wanted, key));
  const isWanted =
    named.length > 0 ? !differing(named, wanted, shown) : selected(shown, "subvolid") === defaultSubvolume;
  return isWanted ? undefined : `subvol=${subvolume}`;
}

function differing(names: readonly Selector[], one: readonly string[], other: readonly string[]): Selector | undefined {
  return names.find((name) => selected(one, name) !== selected(other, name));
}

function selected(options: readonly string[], name: Selector): string | undefined {
  return SPELLINGS[name](lastValue(options, name));
}
