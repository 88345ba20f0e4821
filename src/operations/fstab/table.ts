import { StcError } from "../../base/error.ts";
import { FSTAB, type FstabEntry, parseFstab } from "../../formats/fstab.ts";
import { type Problems, readTextFile } from "../../formats/text-file.ts";
import { wantsAutomount } from "../../mounts/plan/fstab-options.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import { resolveNamedPath } from "../../probe/resolve-path.ts";
import { findOption } from "../../systemd/unit/mount-options.ts";

/** An entry that has a mount point. */
export type MountableEntry = FstabEntry & { readonly where: string };

/** Reads a table. Only /etc/fstab may be missing. */
export async function readFstab(
  chosen: string | undefined,
  table: MountTable,
  problems: Problems,
): Promise<{ text: string; entries: FstabEntry[] }> {
  if (chosen !== undefined) await resolveNamedPath(chosen, table, true);
  const text = readTextFile(chosen ?? FSTAB);
  if (text === undefined && chosen !== undefined)
    throw new StcError("not-found", `cannot read ${chosen}: there is no such file`);
  return { text: text ?? "", entries: parseFstab(text ?? "", chosen ?? FSTAB, problems) };
}

export function isMountable(entry: FstabEntry): entry is MountableEntry {
  return entry.where !== undefined && !entry.passedOver;
}

/** As with systemd, noauto does not hold back an automount. */
export function isAutomatic({ options }: FstabEntry): boolean {
  return findOption(options, "auto", "noauto") !== "noauto" || wantsAutomount(options);
}
