import { FSTAB } from "../../formats/fstab.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { attempt } from "../../probe/files.ts";
import { isSameFile } from "../../probe/identity.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import { hasUnitFromLine } from "./generated-unit.ts";
import type { MountableEntry } from "./table.ts";

/** Has systemd read an edited /etc/fstab, and gives the options that its units had before, by mount point. */
export async function reloadEntries(
  context: Context,
  entries: readonly MountableEntry[],
): Promise<Map<string, string>> {
  const systemMounts = readMounts(context);
  const mounts = entries.map((entry) => ({
    entry,
    where: attempt(() => resolvePath(entry.where, systemMounts.table)) ?? entry.where,
  }));
  const earlier = mounts.flatMap(({ where }) => {
    const unit = systemMounts.configuredAt(where);
    return unit && unit.origin !== "transient" ? [[where, unit.options] as const] : [];
  });
  const isStale = mounts.some(({ entry, where }) => isSameFile(entry.file, FSTAB) && !hasUnitFromLine(entry, where));
  if (isStale && context.host.scope === "system" && !context.dryRun) await context.manager.reload();
  return new Map(earlier);
}
