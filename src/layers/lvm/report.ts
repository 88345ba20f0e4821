import { StcError } from "../../base/error.ts";
import { requireProgram, runProgram } from "../../base/run.ts";
import { BlockDevice } from "../../probe/block-device.ts";

export interface LogicalVolume {
  readonly name: string;
  readonly size: number;
  /** What device-mapper shows as the UUID of this very volume. */
  readonly mappingUuid: string;
  /** Whether it lacks a physical volume. */
  readonly partial: boolean;
}

export interface VolumeGroup {
  readonly name: string;
  readonly devices: readonly BlockDevice[];
  /** Those that can hold a file system: no pools. */
  readonly volumes: readonly LogicalVolume[];
}

export const LVM_PROGRAMS = { lvm: "lvm2" };

type Row = Readonly<Record<string, string | undefined>>;

/** Every volume group of which a device is here, by LVM's own report. This needs root. */
export async function readVolumeGroups(): Promise<VolumeGroup[]> {
  requireProgram("lvm", LVM_PROGRAMS);
  const fields = {
    pv: "pv_name",
    vg: "vg_name,vg_uuid",
    lv: "lv_name,lv_uuid,lv_size,lv_layout,lv_role,lv_health_status",
  };
  const reports = Object.entries(fields).flatMap(([report, names]) => ["--configreport", report, "--options", names]);
  const flags = ["--reportformat=json", "--units=b", "--nosuffix"];
  const { stdout, stderr, exitCode } = await runProgram(["lvm", "fullreport", ...flags, ...reports], {
    timeout: 60_000,
  });
  if (exitCode !== 0) throw new StcError("failed", "LVM cannot read its volume groups", { details: [stderr] });
  const { report } = JSON.parse(stdout) as { report: { pv: Row[]; vg: Row[]; lv: Row[] }[] };
  return report.flatMap(({ pv, vg: [group], lv }) => {
    if (!group?.vg_name) return [];
    const usable = lv.filter((row) => row.lv_role?.startsWith("public") && !row.lv_layout?.includes("pool"));
    return {
      name: group.vg_name,
      devices: pv.flatMap(({ pv_name: path = "" }) => BlockDevice.byPath(path) ?? []),
      volumes: usable.map((row) => ({
        name: row.lv_name ?? "",
        size: Number(row.lv_size),
        mappingUuid: `LVM-${`${group.vg_uuid}${row.lv_uuid}`.replaceAll("-", "")}`,
        partial: row.lv_health_status === "partial",
      })),
    };
  });
}
