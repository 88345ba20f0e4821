import type { Trouble } from "../../base/trouble.ts";
import { isCritical } from "../../base/trouble.ts";
import { protocolWith } from "../../formats/share-address.ts";
import type { Context } from "../../jobs/context.ts";
import { findFault } from "../../probe/health.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import type { MountEntry } from "../../probe/mountinfo.ts";
import type { Source } from "../../probe/source.ts";
import type { MountRecord, SystemMounts } from "../../probe/system-mounts.ts";
import type { ConfiguredMount } from "../../probe/unit-files.ts";
import { fileSystem } from "../../systemd/unit/file-systems.ts";
import { hasOption, splitOptions } from "../../systemd/unit/mount-options.ts";
import { stateOfMounted, troublesOfMount } from "../health.ts";
import { compareSource } from "./compare-source.ts";
import { droppedOptions, hasSameIdMap, isSameOptions, lackingOptions } from "./option-changes.ts";
import type { Difference, WantedMount } from "./wanted.ts";

/**
 * The one answer to "does the wanted state hold?". Undefined means yes: the path shows that source, and it works. An
 * idle automount holds if its unit would mount that. `unit` is the mount unit of the path, which is believed only
 * where the kernel does not tell.
 */
export async function compareMount(
  context: Context,
  wanted: WantedMount,
  systemMounts: SystemMounts,
  unit: ConfiguredMount | undefined,
): Promise<Difference | undefined> {
  const { where } = wanted;
  const { table } = systemMounts;
  if (!table.has(where)) {
    const cover = table.hiddenBy(where);
    if (cover === undefined) return { kind: "absent", reason: "is not mounted" };
    return { kind: "hidden", reason: `has a mount that is hidden by the one on ${cover}` };
  }
  const record = systemMounts.at(where).at(-1);
  const entry = record?.entry;
  if (!record || !entry) return compareUnit(wanted, systemMounts, unit);

  const broken = wanted.isNew
    ? await faultOfNewMount(wanted, entry, table)
    : differenceOf(await troublesOfMount(context, record, systemMounts));
  if (broken) return broken;
  // The unit tells nothing of a mount that was put on top of its own.
  const own = table.mountedAt(where).length > 1 ? undefined : unit;
  return (
    (await compareSource(wanted, { ...record, entry }, table, own)) ??
    (wanted.anyOptions ? undefined : compareOptions(wanted, entry, systemMounts, own))
  );
}

function differenceOf(troubles: readonly Trouble[]): Difference | undefined {
  const trouble = troubles.find(isCritical);
  const state = stateOfMounted(troubles);
  const kind = state === "unresponsive" ? state : "dead";
  return trouble && { kind, reason: trouble.cause, remedy: trouble.remedy, isReadable: state === "broken" };
}

/** The kernel's NFS and SMB clients mount only once the server has answered. A FUSE program may fail afterwards. */
async function faultOfNewMount(
  { source }: WantedMount,
  entry: MountEntry,
  table: MountTable,
): Promise<Difference | undefined> {
  const protocol = protocolWith("types", entry.type);
  const hasJustAnswered = source?.kind === "other" && (protocol === "nfs" || protocol === "smb");
  const fault = hasJustAnswered ? undefined : await findFault(entry, table);
  return fault && { kind: fault.state, reason: fault.reason };
}

/** As compareMount, for a place where only a unit says what would be mounted. */
export async function compareUnit(
  wanted: WantedMount,
  systemMounts: SystemMounts,
  unit: ConfiguredMount | undefined,
): Promise<Difference | undefined> {
  const record: MountRecord = systemMounts.ofUnit(wanted.where, unit, "idle");
  const difference = await compareSource(wanted, record, systemMounts.table, unit);
  if (difference || !unit || (wanted.anyOptions && systemMounts.table.has(wanted.where))) return difference;
  return isSameOptions(splitOptions(unit.options), wanted.options)
    ? undefined
    : { kind: "options", reason: "with other options" };
}

function compareOptions(
  { options, source }: WantedMount,
  entry: MountEntry,
  systemMounts: SystemMounts,
  unit: ConfiguredMount | undefined,
): Difference | undefined {
  const differs = (reason: string): Difference => ({ kind: "options", reason: `with other options (${reason})` });
  const given = splitOptions(unit?.options ?? "");
  if (!hasSameIdMap(options, entry, given)) return differs("another mapping of owners");
  const [missing] = lackingOptions(options, entry, given);
  if (missing !== undefined) return differs(`not ${missing}`);
  const [extra] = droppedOptions(options, entry, given);
  if (extra !== undefined) return differs(extra);
  const isReadOnlyUnasked = entry.options.includes("ro") && !hasOption(options, "ro");
  return isReadOnlyUnasked && !cannotBeWritable(entry, source, systemMounts) ? differs("ro") : undefined;
}

/** Whether mounting it anew would give a read-only mount too, as mount(8) and some drivers fall back to that. */
export function cannotBeWritable(entry: MountEntry, source: Source | undefined, { table }: SystemMounts): boolean {
  const { type, options, superblockReadOnly } = entry;
  if (source?.kind === "bind") return table.entryHolding(source.what)?.options.includes("ro") ?? false;
  if (type === "overlay") return !hasOption(options, "upperdir");
  if (fileSystem(type)?.readOnly || /^(fuse|ntfs|hfsplus|udf|ufs)/.test(type)) return true;
  return superblockReadOnly && table.sharingSuperblock(entry).length > 0;
}
