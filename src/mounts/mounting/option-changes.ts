import type { MountEntry } from "../../probe/mountinfo.ts";
import { clearingOptions, isMountFlag, kernelHas } from "../../systemd/unit/kernel-options.ts";
import { ID_MAP_OPTION, isBind, isUserspaceOption, lastValue, optionName } from "../../systemd/unit/mount-options.ts";
import { selectsPart } from "./source-part.ts";

// Compares the options that are wanted with those of a live mount. `given` is what that mount was made with, as far as
// a unit tells. It is believed only where mountinfo is silent.

type Shown = Pick<MountEntry, "type" | "options">;

/** Options of a file system that the kernel shows only if someone has asked for them. */
const SHOWN_ONLY_IF_ASKED =
  /^(sync|dirsync|lazytime|discard|flush|autodefrag|nodelalloc|nobarrier|(commit|compress|compress-force)=.*|data=(journal|writeback))$/;
const SHOWN_ONLY_IF_ASKED_BY_TYPE: Readonly<Record<string, RegExp>> = {
  tmpfs: /^(size|nr_inodes|mode|uid|gid)=/,
  vfat: /^[ug]id=/,
  exfat: /^[ug]id=/,
};

/** How a remount takes an option of the file system away again. It keeps each one that it does not name. */
const RESETS: Readonly<Record<string, string>> = {
  sync: "async",
  lazytime: "nolazytime",
  discard: "nodiscard",
  commit: "commit=0",
  compress: "compress=no",
  autodefrag: "noautodefrag",
  size: "size=50%",
};

export interface OptionChanges {
  /** The options for a remount. None if there is nothing to add or clear. */
  readonly remount: readonly string[];
  /** Whether an option of the file system has to go, which takes a new mount. */
  readonly needsUnmount: boolean;
}

/** What --replace must change. `inherited` are the options that a new mount would have too, without being asked. */
export function optionChanges(
  wanted: readonly string[],
  entry: Shown,
  given: readonly string[],
  inherited: readonly string[],
): OptionChanges {
  // tmpfs shows nr_blocks= as size=.
  const names = wanted.map((option) => optionName(option).replace("nr_blocks", "size"));
  const own = entry.options.filter((option) => !inherited.includes(option) || given.includes(option));
  const unwanted = [...droppedOptions(wanted, entry, given), ...own.filter((option) => showsIfAsked(option, entry))];
  return {
    remount: [...lackingOptions(wanted, entry, given), ...clearingOptions(own, wanted)],
    needsUnmount:
      !hasSameIdMap(wanted, entry, given) ||
      unwanted.some((option) => !isMountFlag(option) && !names.includes(optionName(option))),
  };
}

/**
 * The options of a line of fstab that its mount may be taken to have. A line does not prove how the mount was made, as
 * mount(8) may have made it. So an option is left out if mountinfo would show it, and does not.
 */
export function believedOptions(line: readonly string[], entry: Shown): string[] {
  const shown = entry.options.map(optionName);
  return line.filter((option) => !showsIfAsked(option, entry) || shown.includes(optionName(option)));
}

/** Whether mountinfo would have this option if the mount had been made with it, unless its value is the default. */
function showsIfAsked(option: string, { type }: Shown): boolean {
  return SHOWN_ONLY_IF_ASKED.test(option) || (SHOWN_ONLY_IF_ASKED_BY_TYPE[type]?.test(option) ?? false);
}

/** The options for a remount that brings a mount back from `now` to `before`, both as mountinfo shows them. */
export function restoringOptions(now: readonly string[], before: readonly string[]): string[] {
  // mountinfo gives ro or rw first for the mount, and later once more for its file system.
  const withoutAccess = (options: readonly string[]): string[] => options.filter((option) => !/^r[ow]$/.test(option));
  const [current, earlier] = [withoutAccess(now), withoutAccess(before)];
  const added = current.map(optionName).filter((name) => !earlier.map(optionName).includes(name));
  return [
    ...(now[0] === before[0] ? [] : before.slice(0, 1)),
    ...clearingOptions(
      current,
      earlier.filter((option) => option !== "relatime"),
    ),
    ...earlier.filter((option) => !current.includes(option)),
    ...added.flatMap((name) => RESETS[name] ?? []),
  ];
}

/** mountinfo says only that a mount is id-mapped, and not how. A bind has the mapping of its source. */
export function hasSameIdMap(wanted: readonly string[], entry: Shown, given: readonly string[]): boolean {
  const [asked, made] = [wanted, given].map((options) => lastValue(options, ID_MAP_OPTION));
  if (!entry.options.includes("idmapped")) return asked === undefined;
  return asked === made && (asked !== undefined || isBind(wanted, undefined));
}

/** The options that the kernel plainly does not have. */
export function missingOptions(options: readonly string[], entry: Shown): string[] {
  return options.filter((option) => kernelHas(option, options, entry) === false);
}

/** The wanted options that neither the kernel nor the unit shows. */
export function lackingOptions(wanted: readonly string[], entry: Shown, given: readonly string[]): string[] {
  return essentialOptions(wanted, true).filter(
    (option) => !isUserspaceOption(option) && !(kernelHas(option, wanted, entry) ?? given.includes(option)),
  );
}

/** The options that the mount was made with and may still have, and that are not wanted. */
export function droppedOptions(wanted: readonly string[], entry: Shown, given: readonly string[]): string[] {
  return essentialOptions(given).filter(
    (option) => !isUserspaceOption(option) && !wanted.includes(option) && kernelHas(option, given, entry) !== false,
  );
}

/** Whether two units with these options would make the same mount. */
export function isSameOptions(one: readonly string[], other: readonly string[]): boolean {
  return essentialOptions(one).sort().join() === essentialOptions(other).sort().join();
}

/**
 * Those that make a difference to how a source is mounted. Which part of it is mounted is for compareSource. rw is the
 * default, and so makes a difference only beside a read-only mount.
 */
function essentialOptions(options: readonly string[], withRw = false): string[] {
  const inert = /^(x-|comment=|(defaults|loop|auto|noauto|nofail|fail|_netdev)$)/;
  return [
    ...new Set(options.filter((option) => !inert.test(option) && !selectsPart(option) && (withRw || option !== "rw"))),
  ];
}
