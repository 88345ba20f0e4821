import { basename } from "node:path";
import { hasCode } from "../base/error.ts";
import { isRoot } from "../base/root.ts";
import { roleOf } from "../formats/image/designators.ts";
import type { Partition } from "../formats/image/partition-table.ts";
import { readTextFile } from "../formats/text-file.ts";
import type { Context } from "../jobs/context.ts";
import { attempt, statPath } from "../probe/files.ts";
import { resolveInside } from "../probe/inside.ts";
import { splitWords } from "../systemd/unit/words.ts";
import { type Dissection, imagePath } from "./dissection.ts";
import { withImage } from "./with-image.ts";

/** The keys are those of systemd-dissect, with offset, size, label and used added. */
export interface PartitionReport {
  readonly rw: "rw" | "ro";
  readonly designator: string | undefined;
  readonly partition_uuid: string | undefined;
  readonly partition_label: string | undefined;
  readonly fstype: string | undefined;
  readonly label: string | undefined;
  readonly architecture: string | undefined;
  readonly verity: string | undefined;
  readonly growfs: boolean;
  readonly partno: number | undefined;
  readonly offset: number;
  readonly size: number;
  readonly used: boolean;
}

interface Contents {
  readonly osRelease: readonly string[] | undefined;
  readonly machineId: string | undefined;
  readonly hostname: string | undefined;
}

export interface ImageReport extends Contents {
  readonly name: string;
  readonly size: number;
  readonly sectorSize: number;
  readonly partitionTable: string | undefined;
  readonly architecture: string | undefined;
  /** The partitions that a mount would use. */
  readonly mounts: readonly PartitionReport[];
  readonly partitions: readonly PartitionReport[];
}

const UNKNOWN: Contents = { osRelease: undefined, machineId: undefined, hostname: undefined };

export async function inspectImage(
  context: Context,
  image: Dissection,
  keyFile: string | undefined,
): Promise<ImageReport> {
  const { size, sectorSize, scheme, partitions } = image.table;
  const rows = partitions.map((partition) => describePartition(partition, image));
  return {
    ...{ name: basename(imagePath(image)), size, sectorSize, partitionTable: scheme },
    architecture: (image.used.get("root") ?? image.used.get("usr"))?.architecture,
    ...(await readContents(context, image, keyFile)),
    mounts: rows.filter(({ used }) => used),
    partitions: rows,
  };
}

async function readContents(context: Context, image: Dissection, keyFile: string | undefined): Promise<Contents> {
  const locked =
    keyFile === undefined && (["root", "usr"] as const).some((name) => image.used.get(name)?.ways[0] === "encrypted");
  const obstacle = locked ? "it is encrypted, and there is no --key-file" : !isRoot() ? "that needs root" : undefined;
  if (obstacle) context.report.warn(`os-release and the machine ID are not read: ${obstacle}`);
  if (obstacle || context.dryRun) return UNKNOWN;
  return withImage(context, image, { writable: false, keyFile, only: ["usr"] }, async (root) => {
    const read = (...paths: string[]): string | undefined => {
      const file = paths.map((path) => resolveInside(root, path)).find((path) => statPath(path)?.isFile());
      return file && readTextFile(file);
    };
    const firstLine = (path: string): string | undefined => read(path)?.match(/^\s*([^#\s]\S*)/m)?.[1];
    const release = read("/etc/os-release", "/usr/lib/os-release");
    return {
      osRelease: release === undefined ? undefined : parseOsRelease(release),
      machineId: firstLine("/etc/machine-id"),
      hostname: firstLine("/etc/hostname"),
    };
  }).catch((error: unknown) => {
    if (!hasCode(error, "no-manager")) throw error;
    context.report.warn(`os-release and the machine ID are not read: ${error.message}`);
    return UNKNOWN;
  });
}

/** KEY=VALUE, without the quotes. A line that is neither is passed over, as os-release(5) asks. */
export function parseOsRelease(text: string): string[] {
  return text.split(/[\r\n]+/).flatMap((line) => {
    const [, key, value = ""] = /^(\w+)\s*=\s*(.*)$/.exec(line.trim()) ?? [];
    return key === undefined ? [] : `${key}=${attempt(() => splitWords(value).join(" ")) ?? value}`;
  });
}

function describePartition(partition: Partition, { used }: Dissection): PartitionReport {
  const { number, offset, size, uuid, name, readOnly, growfs, signature } = partition;
  const part = [...used.values()].find((one) => one.partition === partition);
  const role = part ?? roleOf(partition.type);
  const protection = part?.verity ? (part.ways[0] === "signed" ? "signed" : "yes") : "no";
  return {
    rw: readOnly || part?.verity || role?.designator.includes("verity") ? "ro" : "rw",
    designator: role?.designator,
    partition_uuid: uuid,
    partition_label: name || undefined,
    fstype: signature.type,
    label: signature.label,
    architecture: role?.architecture,
    verity: /^(root|usr)$/.test(part?.designator ?? "") ? protection : undefined,
    ...{ growfs, partno: number || undefined, offset, size, used: part !== undefined },
  };
}
