import { StcError } from "../../base/error.ts";
import type { FstabEntry } from "../../formats/fstab.ts";
import { isRemountedAtBoot, parseFstabLines } from "../../formats/fstab.ts";
import { PERSIST_OPTION } from "../../formats/table-edit.ts";
import { mayFail, wantsAutomount } from "../../mounts/plan/fstab-options.ts";
import { attempt } from "../../probe/files.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import { findOption, hasOption } from "../../systemd/unit/mount-options.ts";
import type { MountableEntry } from "../fstab/table.ts";

/** Every line that has a mount point, also a second one for the same. */
export function entriesOf(text: string, file: string): MountableEntry[] {
  return parseFstabLines(text, file).filter(
    (entry): entry is MountableEntry =>
      entry.where !== undefined && (!entry.passedOver || isRemountedAtBoot(entry.where)),
  );
}

/** The lines for one place. The boot uses the first. */
export function entriesAt(text: string, file: string, where: string, table: MountTable): MountableEntry[] {
  return entriesOf(text, file).filter(
    (entry) => (attempt(() => resolvePath(entry.where, table)) ?? entry.where) === where,
  );
}

export function isOwnEntry({ options }: FstabEntry): boolean {
  return options.includes(PERSIST_OPTION);
}

export function refuseForeign(entry: MountableEntry | undefined, replace: boolean | undefined): void {
  if (!entry || isOwnEntry(entry) || replace) return;
  throw new StcError("conflict", `${entry.file}:${entry.line} has this mount point, and stc did not write that line`, {
    remedy: "Add --replace to overwrite it.",
  });
}

/** A new line lets the boot go on without its disk. One that the boot has needed so far stays so, unless the user says otherwise. */
export function needAtBoot(given: readonly string[], old: readonly string[] | undefined): string[] {
  if (hasOption(given, "nofail", "fail")) return [];
  const needs = (old ?? []).filter((option) => /^(x-systemd\.required-by=|x-initrd\.mount$)/.test(option));
  const isOptional = !old || mayFail(old) || (findOption(old, "noauto", "auto") === "noauto" && !wantsAutomount(old));
  return isOptional ? [...needs, "nofail"] : needs;
}
