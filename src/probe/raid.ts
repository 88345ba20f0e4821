import { StcError } from "../error.ts";
import { findProgram, runProgram } from "../run.ts";
import { type BlockDevice, uniqueDevices } from "./block-device.ts";
import { hexDigits, isRunningArray, mappingOf } from "./mapping.ts";
import type { Signature } from "./signature.ts";

export interface RaidArray {
  /** 32 hex digits. */
  readonly uuid: string;
  /** As the members have it: HOST:NAME. */
  readonly name: string | undefined;
  readonly members: readonly BlockDevice[];
  /** The md device, if the array runs. */
  readonly device: BlockDevice | undefined;
  /** md devices that hold some members and wait for the rest. */
  readonly inactive: readonly BlockDevice[];
}

export type ArrayName = { readonly uuid?: string | undefined; readonly name?: string | undefined };

type Signatures = ReadonlyMap<BlockDevice, Signature>;

/** Finds an array, and counts its disks if it does not run. Before a disk is called missing, `lookAgain` is asked. */
export async function surveyArray(
  wanted: ArrayName,
  signatures: Signatures,
  lookAgain: () => Promise<Signatures>,
): Promise<{ array?: RaidArray | undefined; count?: DiskCount | undefined }> {
  const examine = async (seen: Signatures): ReturnType<typeof surveyArray> => {
    const array = findArray(wanted, seen);
    return { array, count: array?.members.length && !array.device ? await countDisks(array) : undefined };
  };
  const first = await examine(signatures);
  return first.array && !isShort(first.count) ? first : examine(await lookAgain());
}

export function isShort(count: DiskCount | undefined): count is DiskCount {
  return count !== undefined && count.present < count.wanted;
}

/** By its members, or by its md device if they are all gone. A name may leave out the host. */
function findArray(wanted: ArrayName, signatures: Signatures): RaidArray | undefined {
  const traces = [...signatures].flatMap(([device, { type, uuid = "", label }]) => {
    const mapping = device.name.startsWith("md") ? mappingOf(device) : undefined;
    return [
      ...(type === "linux_raid_member" ? [{ device, uuid: hexDigits(uuid), name: label, isMember: true }] : []),
      ...(mapping ? [{ device, uuid: mapping.identity, name: device.udev?.("MD_NAME"), isMember: false }] : []),
    ];
  });
  const found = traces.filter(({ uuid, name }) =>
    wanted.uuid ? uuid === wanted.uuid : name === wanted.name || name?.replace(/^[^:]*:/, "") === wanted.name,
  );
  const [first] = found;
  if (!first) return undefined;
  if (found.some(({ uuid }) => uuid !== first.uuid)) {
    throw new StcError(`several arrays are named ${wanted.name}`, {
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
async function countDisks({ members }: RaidArray): Promise<DiskCount | undefined> {
  if (!findProgram("mdadm")) return undefined;
  const { stdout } = await runProgram(["mdadm", "--examine", ...members.map(({ node }) => node)]);
  return parseExamination(stdout);
}

export interface DiskCount {
  readonly wanted: number;
  readonly present: number;
}

/** Reads `mdadm --examine`. Spares do not count, nor does a member that dropped out earlier. */
export function parseExamination(text: string): DiskCount | undefined {
  const members = text.split(/^(?=\/dev\/)/m).map((block) => ({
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
