import { StcError, withPrefix } from "../../base/error.ts";
import { FSTAB } from "../../formats/fstab.ts";
import type { Context } from "../../jobs/context.ts";
import { allOrNothing } from "../../jobs/undo.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { unitOptions } from "../../mounts/plan/fstab-options.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import { isSameFile } from "../../probe/identity.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { flagsWith } from "../mount/options.ts";
import { routeMount } from "../mount/route.ts";
import { hasUnitFromLine, mountByLine } from "./generated-unit.ts";
import type { MountableEntry } from "./table.ts";

/** The flags of the command, which apply to each entry. */
export interface Overrides extends Omit<MountRequest, "what" | "where"> {
  /** `earlierOptions` for each mount point. */
  readonly earlierOptionsAt?: ReadonlyMap<string, string>;
}

/** Mounts one line: by the unit that systemd has made from it, or else by a transient unit like that. */
export async function mountEntry(
  context: Context,
  entry: MountableEntry,
  overrides: Overrides,
  systemMounts: SystemMounts,
): Promise<Outcome> {
  const { what, type, options, pass, error } = entry;
  const where = resolvePath(entry.where, systemMounts.table);
  if (where === "/") return { what, where, type, units: [], changed: false, state: "mounted" };
  const request = {
    ...overrides,
    what,
    where: entry.where,
    type: overrides.type ?? type,
    options: [...unitOptions(type, options), ...overrides.options],
    fsck: overrides.fsck ?? pass !== 0,
    discover: false,
    fromFstab: true,
    earlierOptions: overrides.earlierOptionsAt?.get(where),
  };
  // A real run with --replace has had systemd read the table again.
  const wouldHaveUnit = context.dryRun && overrides.replace && !error && isSameFile(entry.file, FSTAB);
  const isUnchanged = flagsWith("overrides", "fromFstab", overrides).length === 0;
  if (context.host.scope === "system" && isUnchanged && (hasUnitFromLine(entry, where) || wouldHaveUnit)) {
    return allOrNothing(context, (step) => mountByLine(step, entry, { ...request, where }, systemMounts)).catch(
      (cause: unknown) => {
        throw withPrefix(`cannot mount ${what} at ${entry.where}`, cause);
      },
    );
  }
  if (error) throw new StcError("invalid-config", error);
  return routeMount(context, request, systemMounts);
}
