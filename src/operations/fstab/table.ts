import { FSTAB, type FstabEntry, parseFstab } from "../../config/fstab.ts";
import { type Problems, readTextFile } from "../../config/text-file.ts";
import { StcError } from "../../error.ts";
import { wantsAutomount } from "../../plan/fstab-options.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import { resolveNamedPath } from "../../probe/resolve-path.ts";
import { findOption } from "../../unit/mount-options.ts";

/** An entry that has a mount point. */
export type PlacedEntry = FstabEntry & { readonly where: string };

/** Reads a table. Only /etc/fstab may be missing. */
export async function readFstab(
  chosen: string | undefined,
  table: MountTable,
  problems: Problems,
): Promise<{ text: string; entries: FstabEntry[] }> {
  if (chosen !== undefined) await resolveNamedPath(chosen, table, true);
  const text = readTextFile(chosen ?? FSTAB);
  if (text === undefined && chosen !== undefined) throw new StcError(`cannot read ${chosen}: there is no such file`);
  return { text: text ?? "", entries: parseFstab(text ?? "", chosen ?? FSTAB, problems) };
}

export function isPlaced(entry: FstabEntry): entry is PlacedEntry {
  return entry.where !== undefined && !entry.passedOver;
}

/** As with systemd, noauto does not hold back an automount. */
export function isAutomatic({ options }: FstabEntry): boolean {
  return findOption(options, "auto", "noauto") !== "noauto" || wantsAutomount(options);
}
