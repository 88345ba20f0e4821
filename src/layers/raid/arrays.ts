import { mkdtempSync, rmSync } from "node:fs";
import { open } from "node:fs/promises";
import { tmpdir } from "node:os";
import { StcError } from "../../base/error.ts";
import { findProgram, runProgram } from "../../base/run.ts";
import type { Signature } from "../../formats/signature.ts";
import { type BlockDevice, uniqueDevices } from "../../probe/block-device.ts";
import { readBytes } from "../../probe/files.ts";
import { hexDigits } from "../../probe/mapping.ts";
import type { Source } from "../../probe/source.ts";

export interface RaidArray {
  /** 32 hex digits. */
  readonly uuid: string;
  /** As the members have it: HOST:NAME. */
  readonly name: string | undefined;
  readonly members: readonly BlockDevice[];
  /** The md device, if the array runs. */
  readonly device?: BlockDevice | undefined;
  /** md devices that hold some members and wait for the rest. */
  readonly inactive: readonly BlockDevice[];
}

export type ArrayName = { readonly uuid?: string | undefined; readonly name?: string | undefined };

export type Signatures = ReadonlyMap<BlockDevice, Signature>;

/**
 * Finds an array, and counts its disks if it does not run. Before a disk is called missing, `rescan` is asked.
 * `planned` are further members, which a dry run has not set up.
 */
export async function examineArray(
  wanted: ArrayName,
  signatures: Signatures,
  rescan: () => Promise<Signatures>,
  planned: readonly Source[] = [],
): Promise<{ array?: RaidArray | undefined; count?: DiskCount | undefined }> {
  const examine = async (found: Signatures): ReturnType<typeof examineArray> => {
    const alone = { uuid: wanted.uuid ?? "", name: planned[0]?.signature?.label, members: [], inactive: [] };
    const array: RaidArray | undefined = findArray(wanted, found) ?? (planned[0] && alone);
    return { array, count: array && !array.device ? await countDisks(array, planned) : undefined };
  };
  const first = await examine(signatures);
  return first.array && !isShort(first.count) ? first : examine(await rescan());
}

export function isShort(count: DiskCount | undefined): count is DiskCount {
  return count !== undefined && count.present < count.wanted;
}

/** By its members, or by its md device if they are all gone. A name may leave out the host. */
function findArray(wanted: ArrayName, signatures: Signatures): RaidArray | undefined {
  const traces = [...signatures].flatMap(([device, { type, uuid = "", label }]) => {
    const identity = arrayUuid(device);
    return [
      ...(type === "linux_raid_member" ? [{ device, uuid: hexDigits(uuid), name: label, isMember: true }] : []),
      ...(identity !== undefined ? [{ device, uuid: identity, name: device.udev?.("MD_NAME"), isMember: false }] : []),
    ];
  });
  const found = traces.filter(({ uuid, name }) =>
    wanted.uuid ? uuid === wanted.uuid : name === wanted.name || name?.replace(/^[^:]*:/, "") === wanted.name,
  );
  const [first] = found;
  if (!first) return undefined;
  if (found.some(({ uuid }) => uuid !== first.uuid)) {
    throw new StcError("ambiguous", `several arrays are named ${wanted.name}`, {
      details: found.map(({ device, uuid }) => `${device.path}  ${uuid}`),
      remedy: "Name the array by its UUID.",
    });
  }
  const members = found.filter(({ isMember }) => isMember).map(({ device }) => device);
  const arrays = [
    ...found.filter(({ isMember }) => !isMember).map(({ device }) => device),
    ...members.flatMap((member) => member.holders).filter(({ name }) => name.startsWith("md")),
  ];
  const inactive = uniqueDevices(arrays.filter((md) => !isRunningArray(md)));
  return { uuid: first.uuid, name: first.name, members, device: arrays.find(isRunningArray), inactive };
}

/** How many disks an array has, and how many are here and up to date. Undefined if we cannot read them. */
async function countDisks({ members }: RaidArray, planned: readonly Source[]): Promise<DiskCount | undefined> {
  if (!findProgram("mdadm")) return undefined;
  const sources = [...members.map(({ node }) => ({ what: node })), ...planned];
  return parseExamination((await Promise.all(sources.map(examineMember))).join("\n"));
}

/** The output of `mdadm --examine`. For a planned device it reads a sparse file with both ends, where superblocks lie. */
export async function examineMember({ what, content }: Pick<Source, "what" | "content">): Promise<string> {
  if (!content) return (await runProgram(["mdadm", "--examine", what])).stdout;
  const { path, offset, size } = content;
  const [folder, length] = [mkdtempSync(`${tmpdir()}/stc-`), Math.min(size, 2 ** 17)];
  const copy = await open(`${folder}/member`, "w");
  try {
    for (const at of [0, size - length]) await copy.write(readBytes(path, offset + at, length).bytes, 0, length, at);
    return await examineMember({ what: `${folder}/member` });
  } finally {
    await copy.close();
    rmSync(folder, { recursive: true });
  }
}

export interface DiskCount {
  readonly wanted: number;
  readonly present: number;
}

/** Reads `mdadm --examine`. Spares do not count, nor does a member that dropped out earlier. */
export function parseExamination(text: string): DiskCount | undefined {
  const members = text.split(/^(?=\/)/m).map((block) => ({
    wanted: Number(/^ *Raid Devices : (\d+)/m.exec(block)?.[1]),
    events: Number(/^ *Events : (?:\d+\.)?(\d+)/m.exec(block)?.[1] ?? 0),
    role: /^ *Device Role : Active device (\d+)|^this +\d+ +\d+ +\d+ +(\d+) +active/m
      .exec(block)
      ?.slice(1)
      .find(Boolean),
  }));
  const newest = Math.max(...members.map(({ events }) => events));
  const current = members.filter(({ wanted, events }) => wanted > 0 && events >= newest - 1);
  const [first] = current;
  return first && { wanted: first.wanted, present: new Set(current.flatMap(({ role }) => role ?? [])).size };
}

/** The UUID of an md device as 32 hex digits, if it has any member. */
export function arrayUuid(device: BlockDevice): string | undefined {
  if (!device.name.startsWith("md") || (device.attribute("md/array_state") ?? "clear") === "clear") return undefined;
  return hexDigits(device.udev?.("MD_UUID") ?? device.attribute("md/uuid") ?? "");
}

/** An array that has only some of its members is there, but does not run. */
export function isRunningArray(device: BlockDevice): boolean {
  return /^(clean|active|active-idle|write-pending|readonly|read-auto|broken)$/.test(
    device.attribute("md/array_state") ?? "",
  );
}
