import { inContext, StcError } from "../../error.ts";
import { unitOptions } from "../../plan/fstab-options.ts";
import type { MountRequest } from "../../plan/request.ts";
import type { Attachments } from "../../probe/attachments.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import { mount } from "../mount.ts";
import type { Outcome } from "../outcome.ts";
import type { Session } from "../session.ts";
import { hasUnitFromLine, startGeneratedUnit } from "./generated-unit.ts";
import type { PlacedEntry } from "./table.ts";

/** The flags of the command, which apply to each entry. */
export type Overrides = Omit<MountRequest, "what" | "where">;

/** Mounts one line: by the unit that systemd has made from it, or else by a transient unit like that. */
export async function mountEntry(
  session: Session,
  entry: PlacedEntry,
  overrides: Overrides,
  seen: Attachments,
): Promise<Outcome> {
  const { what, type, options, pass, error } = entry;
  const where = resolvePath(entry.where, seen.table);
  if (where === "/") return { what, where, type, units: [], changed: false, state: "mounted" };
  if (session.host.scope === "system" && !changesLine(overrides) && hasUnitFromLine(entry, where)) {
    return startGeneratedUnit(session, entry, where, seen).catch((cause: unknown) => {
      throw inContext(`cannot mount ${what} at ${entry.where}`, cause);
    });
  }
  if (error) throw new StcError(error);
  const request = {
    ...overrides,
    what,
    where: entry.where,
    type: overrides.type ?? type,
    options: [...unitOptions(type, options), ...overrides.options],
    fsck: overrides.fsck ?? pass !== 0,
    discover: false,
    plain: true,
  };
  return mount(session, request, seen);
}

function changesLine(overrides: Overrides): boolean {
  const { type, owner, automount, timeoutIdle, options, properties = [], automountProperties = [] } = overrides;
  return (
    (type ?? owner ?? automount ?? timeoutIdle ?? [...options, ...properties, ...automountProperties][0]) !== undefined
  );
}
