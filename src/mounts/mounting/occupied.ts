import { StcError } from "../../base/error.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import type { ConfiguredMount } from "../../probe/unit-files.ts";
import { hidePasswords } from "../../systemd/unit/mount-options.ts";
import type { Difference } from "./wanted.ts";

/** Says what holds a mount point, and how that differs from what was asked for. */
export function occupiedError(
  where: string,
  { kind, reason, remedy }: Difference,
  systemMounts: SystemMounts,
  unit: ConfiguredMount | undefined,
): StcError {
  if (kind === "hidden")
    return new StcError("conflict", `${where} ${reason}`, {
      remedy: "Unmount the one on top first, or choose another mount point.",
    });
  if (kind === "dead" || kind === "unresponsive")
    return new StcError(kind === "dead" ? "conflict" : kind, `${where} ${reason}`, { remedy });
  const record = systemMounts.table.has(where) ? systemMounts.at(where).at(-1) : undefined;
  const file = unit?.origin === "transient" ? undefined : unit?.file;
  const origin = file && `${unit?.origin === "fstab" ? "an entry in" : "the unit file"} ${file}`;
  const holder = systemMounts.table.isArmed(where) ? "an automount" : "a mount";
  const finding = record ? `already has ${holder}` : `is held by ${origin ?? "a unit that is active or starting"}`;
  const options = record?.entry?.options ?? unit?.options.split(",") ?? [];
  return new StcError("conflict", `${where} ${finding}, ${reason}`, {
    details: [
      `source:  ${record ? systemMounts.sourceOf(record) : unit?.what}`,
      `options: ${hidePasswords([...new Set(options)]).join() || "defaults"}`,
      ...(record && file ? [`from:    ${file}`] : []),
    ],
    remedy:
      origin && !record
        ? `Choose another mount point, or change ${file} and run systemctl daemon-reload.`
        : "Unmount it first with stc-umount, add --replace, or choose another mount point.",
  });
}
