import { StcError } from "../../base/error.ts";
import { requireProgram, runProgram } from "../../base/run.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import type { Content } from "../../probe/source.ts";

export interface LogicalVolume {
  readonly name: string;
  readonly size: number;
  /** What device-mapper shows as the UUID of this very volume. */
  readonly mappingUuid: string;
  /** Whether it lacks a physical volume. */
  readonly partial: boolean;
  /** Whether it is a mirror or has parity, and so may do without one. */
  readonly isRedundant: boolean;
  /** Where its first bytes lie, if it is a plain stretch of a physical volume. */
  readonly start: Content | undefined;
}

export interface VolumeGroup {
  readonly name: string;
  /** How the UUID of each of its mappings begins. */
  readonly mappingUuid: string;
  /** vgexport marks a group so before its disks are moved. */
  readonly isExported: boolean;
  readonly devices: readonly BlockDevice[];
  /** The UUIDs of the physical volumes that LVM did not find. */
  readonly missing: readonly string[];
  /** Those that can hold a file system: no pools. */
  readonly volumes: readonly LogicalVolume[];
}

export const LVM_PROGRAMS = { lvm: "lvm2" };

type Row = Readonly<Record<string, string | undefined>>;

/**
 * Makes LVM look at these devices and no others, whatever its filter and its devices file say. Its backups are off, as
 * it files them by the group's name: they would replace those of a namesake, or outlast a snapshot.
 */
export function onlyDevices(paths: readonly string[], config = ""): string[] {
  return [...paths.map((path) => `--devices=${path}`), `--config=backup { backup = 0 archive = 0 } ${config}`.trim()];
}

/** The volume groups on these devices, or else on all that LVM may use, by its own report. This needs root. */
export async function readVolumeGroups(paths: readonly string[] = []): Promise<VolumeGroup[]> {
  requireProgram("lvm", LVM_PROGRAMS);
  const fields = {
    pv: "pv_name,pv_uuid,pv_missing,pe_start",
    seg: "lv_uuid,seg_start,segtype,seg_pe_ranges",
    vg: "vg_name,vg_uuid,vg_exported,vg_extent_size",
    lv: "lv_name,lv_uuid,lv_size,lv_layout,lv_role,lv_health_status",
  };
  const reports = Object.entries(fields).flatMap(([report, names]) => ["--configreport", report, "--options", names]);
  const flags = ["--reportformat=json", "--units=b", "--nosuffix", ...onlyDevices(paths)];
  const { stdout, stderr, exitCode } = await runProgram(["lvm", "fullreport", ...flags, ...reports], {
    timeout: 60_000,
  });
  if (exitCode !== 0) throw new StcError("failed", "LVM cannot read its volume groups", { details: [stderr] });
  const { report } = JSON.parse(stdout) as { report: { pv: Row[]; vg: Row[]; lv: Row[]; seg: Row[] }[] };
  return report.flatMap(({ pv, vg: [group], lv, seg }) => {
    if (!group?.vg_name) return [];
    const usable = lv.filter((row) => row.lv_role?.startsWith("public") && !row.lv_layout?.includes("pool"));
    const mappingUuid = `LVM-${group.vg_uuid?.replaceAll("-", "")}`;
    const startOf = ({ lv_uuid, lv_size }: Row): LogicalVolume["start"] => {
      const first = seg.find((row) => row.lv_uuid === lv_uuid && row.seg_start === "0" && row.segtype === "linear");
      const [, path, extent] = /^(.*):(\d+)-\d+$/.exec(first?.seg_pe_ranges ?? "") ?? [];
      const base = pv.find(({ pv_name }) => pv_name === path)?.pe_start;
      return path && base
        ? { path, offset: Number(base) + Number(extent) * Number(group.vg_extent_size), size: Number(lv_size) }
        : undefined;
    };
    return {
      name: group.vg_name,
      mappingUuid,
      isExported: group.vg_exported === "exported",
      missing: pv.flatMap(({ pv_missing, pv_uuid }) => (pv_missing && pv_uuid) || []),
      devices: pv.flatMap(({ pv_name: path = "" }) => BlockDevice.byPath(path) ?? []),
      volumes: usable.map((row) => ({
        name: row.lv_name ?? "",
        size: Number(row.lv_size),
        mappingUuid: `${mappingUuid}${row.lv_uuid?.replaceAll("-", "")}`,
        start: startOf(row),
        partial: row.lv_health_status === "partial",
        isRedundant: /raid[1-6]|mirror/.test(row.lv_layout ?? ""),
      })),
    };
  });
}
