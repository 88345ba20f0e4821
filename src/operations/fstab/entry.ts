import { StcError, withPrefix } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { unitOptions } from "../../mounts/plan/fstab-options.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { routeMount } from "../mount/route.ts";
import { hasUnitFromLine, startGeneratedUnit } from "./generated-unit.ts";
import type { MountableEntry } from "./table.ts";

/** The flags of the command, which apply to each entry. */
export interface Overrides extends Omit<MountRequest, "what" | "where"> {
  /** For --replace: the options of the units as they were before systemd read the table again, by mount point. */
  readonly earlierOptions?: ReadonlyMap<string, string>;
}

/** Mounts one line: by the unit that systemd has made from it, or else by a transient unit like that. */
export async function mountEntry(
  context: Context,
  entry: MountableEntry,
  overrides: Overrides,
  systemMounts: SystemMounts,
): Promise<Outcome> {
  const { what, type, options, pass, error } = entry;
  if (overrides.readOnly || overrides.ephemeral) {
    throw new StcError("invalid-argument", "--read-only and --ephemeral do not work on a line of fstab", {
      remedy: "Give its device and a mount point.",
    });
  }
  const where = resolvePath(entry.where, systemMounts.table);
  if (where === "/") return { what, where, type, units: [], changed: false, state: "mounted" };
  if (context.host.scope === "system" && !changesLine(overrides) && hasUnitFromLine(entry, where)) {
    return startGeneratedUnit(context, entry, where, systemMounts).catch((cause: unknown) => {
      throw withPrefix(`cannot mount ${what} at ${entry.where}`, cause);
    });
  }
  if (error) throw new StcError("invalid-config", error);
  const request = {
    ...overrides,
    what,
    where: entry.where,
    type: overrides.type ?? type,
    options: [...unitOptions(type, options), ...overrides.options],
    fsck: overrides.fsck ?? pass !== 0,
    discover: false,
    fromFstab: true,
  };
  return routeMount(context, request, systemMounts);
}

function changesLine(overrides: Overrides): boolean {
  const { type, owner, automount, timeoutIdle, options, properties = [], automountProperties = [] } = overrides;
  return (
    (type ?? owner ?? automount ?? timeoutIdle ?? [...options, ...properties, ...automountProperties][0]) !== undefined
  );
}
