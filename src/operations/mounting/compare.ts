import type { Attachment, Attachments } from "../../probe/attachments.ts";
import { findFault } from "../../probe/health.ts";
import type { MountEntry } from "../../probe/mountinfo.ts";
import type { Source } from "../../probe/source.ts";
import type { ConfiguredMount } from "../../probe/unit-files.ts";
import { fileSystem } from "../../unit/file-systems.ts";
import { kernelHas } from "../../unit/kernel-options.ts";
import { hasOption, isUserspaceOption, splitOptions } from "../../unit/mount-options.ts";
import { compareSource } from "./compare-source.ts";

/** A mount as someone asks for it. */
export interface WantedMount {
  readonly where: string;
  /** Undefined if any source will do. */
  readonly source?: Source | undefined;
  readonly type?: string | undefined;
  readonly options: readonly string[];
  /** Whether a mount of the source will do whatever its other options are, as with `mount -a`. */
  readonly anyOptions: boolean;
}

/** How a mount point differs from what is wanted. */
export interface Difference {
  readonly kind: "absent" | "hidden" | "dead" | "unresponsive" | "source" | "type" | "options";
  /** For the first four kinds it goes on from the mount point ("is dead"), for the others from the mount ("with..."). */
  readonly reason: string;
}

/**
 * The one answer to "does the wanted state hold?". Undefined means yes: the path shows that source, and it works. An
 * idle automount holds if its unit would mount that. `unit` is the mount unit of the path, which is believed only
 * where the kernel does not tell.
 */
export async function compareMount(
  wanted: WantedMount,
  seen: Attachments,
  unit: ConfiguredMount | undefined,
): Promise<Difference | undefined> {
  const { where } = wanted;
  const { table } = seen;
  if (!table.has(where)) {
    const cover = table.hiddenBy(where);
    if (cover === undefined) return { kind: "absent", reason: "is not mounted" };
    return { kind: "hidden", reason: `has a mount that is hidden by the one on ${cover}` };
  }
  const attachment = seen.at(where).at(-1);
  const entry = attachment?.entry;
  if (!attachment || !entry) return compareUnit(wanted, seen, unit);

  const fault = await findFault(entry, table);
  if (fault) return { kind: fault.state, reason: fault.reason };
  // The unit tells nothing of a mount that was put on top of its own.
  const own = table.mountedAt(where).length > 1 ? undefined : unit;
  return (
    (await compareSource(wanted, { ...attachment, entry }, table, own)) ??
    (wanted.anyOptions ? undefined : compareOptions(wanted, entry, seen, own))
  );
}

/** The same for a unit that is not mounted now. */
export async function compareUnit(
  wanted: WantedMount,
  seen: Attachments,
  unit: ConfiguredMount | undefined,
): Promise<Difference | undefined> {
  const attachment: Attachment = seen.ofUnit(wanted.where, unit, "idle");
  const difference = await compareSource(wanted, attachment, seen.table, unit);
  if (difference || !unit || (wanted.anyOptions && seen.table.has(wanted.where))) return difference;
  const [theirs, ours] = [splitOptions(unit.options), wanted.options].map((options) =>
    essential(options).sort().join(),
  );
  return theirs === ours ? undefined : { kind: "options", reason: "with other options" };
}

/** The options that the kernel plainly does not have. */
export function missingOptions(options: readonly string[], entry: Pick<MountEntry, "type" | "options">): string[] {
  return options.filter((option) => kernelHas(option, options, entry) === false);
}

function compareOptions(
  { options, source }: WantedMount,
  entry: MountEntry,
  seen: Attachments,
  unit: ConfiguredMount | undefined,
): Difference | undefined {
  const differs = (reason: string): Difference => ({ kind: "options", reason: `with other options (${reason})` });
  const given = splitOptions(unit?.options ?? "");
  const missing = options.find(
    (option) => !isUserspaceOption(option) && !(kernelHas(option, options, entry) ?? given.includes(option)),
  );
  if (missing !== undefined) return differs(`not ${missing}`);
  const extra = essential(given).find(
    (option) => !options.includes(option) && kernelHas(option, given, entry) !== false,
  );
  if (extra !== undefined) return differs(extra);
  const isReadOnlyUnasked = entry.options.includes("ro") && !hasOption(options, "ro");
  return isReadOnlyUnasked && !cannotBeWritable(entry, source, seen) ? differs("ro") : undefined;
}

/** Whether mounting it anew would give a read-only mount too, as mount(8) and some drivers fall back to that. */
function cannotBeWritable(entry: MountEntry, source: Source | undefined, { table }: Attachments): boolean {
  const { type, options, superblockReadOnly } = entry;
  if (source?.kind === "bind") return table.entryHolding(source.what)?.options.includes("ro") ?? false;
  if (type === "overlay") return !hasOption(options, "upperdir");
  if (fileSystem(type)?.readOnly || /^(fuse|ntfs|hfsplus|udf|ufs)/.test(type)) return true;
  return superblockReadOnly && table.sharingSuperblock(entry).length > 0;
}

/** Those that make a difference to the mount. */
function essential(options: readonly string[]): string[] {
  const inert = /^(x-|comment=|(defaults|rw|auto|noauto|nofail|fail|_netdev)$)/;
  return [...new Set(options.filter((option) => !inert.test(option)))];
}
