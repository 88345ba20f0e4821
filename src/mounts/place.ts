import { withoutRootLink } from "../base/paths.ts";
import type { Context } from "../jobs/context.ts";
import { readMounts } from "../jobs/read-mounts.ts";
import type { SystemMounts } from "../probe/system-mounts.ts";
import type { ConfiguredMount } from "../probe/unit-files.ts";
import { generatedMountAt, readMountUnit } from "../probe/unit-files.ts";
import type { UnitState } from "../systemd/bus/manager.ts";

/** What there is at one mount point at one moment. Whatever decides what to do at a place reads this. */
export interface Place {
  readonly where: string;
  /** What a lookup of the path finds. "hidden" is a mount that no path leads to. */
  readonly kernel: "free" | "hidden" | "idle" | "mounted";
  readonly isArmed: boolean;
  /** The mount unit that the place has now. */
  readonly unit: ConfiguredMount | undefined;
  /** The unit that systemd has made from a line of fstab. A transient unit takes precedence for as long as it is loaded. */
  readonly line: ConfiguredMount | undefined;
  /** What the manager says of the two units, if it was asked. */
  readonly mount?: UnitState | undefined;
  readonly automount?: UnitState | undefined;
}

/**
 * The one answer to "which unit has this place?". `states` are the manager's rows for its mount and its automount.
 * Without them, as in a dry run, the unit files tell.
 */
export async function observePlace(
  context: Context,
  where: string,
  systemMounts: SystemMounts,
  [mount, automount]: readonly UnitState[] = [],
): Promise<Place> {
  const { table } = systemMounts;
  const isHidden = !table.has(where) && table.hiddenBy(where) !== undefined;
  const kernel = table.isMounted(where) ? "mounted" : table.has(where) ? "idle" : isHidden ? "hidden" : "free";
  const line = context.local && context.host.scope === "system" ? generatedMountAt(where) : undefined;
  const unit = mount ? await loadedUnit(context, where, mount, systemMounts) : unitByFiles(where, line, systemMounts);
  return { where, kernel, isArmed: table.isArmed(where), unit, line, mount, automount };
}

/** The unit that a place has once its transient unit is gone. */
export function lastingUnit({ unit, line }: Pick<Place, "unit" | "line">): ConfiguredMount | undefined {
  return unit?.origin === "transient" ? line : unit;
}

/** Whether a path leads to a mount or an automount. */
export function isTaken({ kernel }: Place): boolean {
  return kernel === "idle" || kernel === "mounted";
}

/** The unit as the manager has loaded it, which its files need not tell: they may have been edited since. */
async function loadedUnit(
  context: Context,
  where: string,
  state: UnitState,
  systemMounts: SystemMounts,
): Promise<ConfiguredMount | undefined> {
  const { manager, local } = context;
  if (state.load !== "loaded") return undefined;
  const get = <Value>(kind: string, name: string): Promise<Value> => manager.property<Value>(state.name, kind, name);
  const [fragment, dropIns, what, type, options] = await Promise.all([
    get<string>("Unit", "FragmentPath"),
    get<string[]>("Unit", "DropInPaths"),
    get<string>("Mount", "What"),
    get<string>("Mount", "Type"),
    get<string>("Mount", "Options"),
  ]);
  const files = local && fragment ? readMountUnit(fragment, dropIns) : undefined;
  // Of a unit that is mounted, the manager shows the kernel's values in place of its own.
  // Another call may have mounted it since `systemMounts` was read.
  const isMounted = (): boolean => systemMounts.table.isMounted(where) || readMounts(context).table.isMounted(where);
  if (local && (!fragment || isMounted())) return files;
  const origin = fragment.includes("/systemd/transient/") || !fragment ? "transient" : "unit file";
  return {
    where,
    origin,
    file: fragment,
    fragment,
    requires: [],
    ...files,
    what: withoutRootLink(what),
    type: type || undefined,
    options,
  };
}

/** A transient unit that has ended is unloaded before a new mount is made, and a line of fstab then takes its name. */
function unitByFiles(
  where: string,
  line: ConfiguredMount | undefined,
  systemMounts: SystemMounts,
): ConfiguredMount | undefined {
  const unit = systemMounts.configuredAt(where);
  const hasEnded = !systemMounts.table.has(where) && !systemMounts.omits(where);
  return (hasEnded ? lastingUnit({ unit, line }) : undefined) ?? unit;
}
