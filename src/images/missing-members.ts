import { StcError } from "../base/error.ts";
import { shellWord } from "../base/shell-word.ts";
import type { Signature } from "../formats/signature.ts";
import type { WantedMembers } from "../layers/opened.ts";
import { isProtected, mountsReadOnly, protectionFlag } from "../mounts/plan/protection.ts";
import type { MountRequest } from "../mounts/plan/request.ts";
import { BlockDevice, uniqueDevices } from "../probe/block-device.ts";
import { unitOfLoop } from "../probe/loops.ts";
import { signaturesOf } from "../probe/signature.ts";
import { isTemporary } from "../probe/snapshots.ts";
import type { Source } from "../probe/source.ts";
import { probeSource } from "../probe/source.ts";
import { sortByNode } from "../probe/tag.ts";

/** Says how many members are missing, which attached disks may be them, and the command that would give them. */
export async function missingMembersError(
  finding: string,
  own: Source,
  wanted: WantedMembers,
  request: MountRequest,
  failures: readonly StcError[],
): Promise<StcError> {
  const { count } = wanted;
  const candidates = await attachedCandidates(own, wanted, request);
  // With --tree, the other partitions of such a disk may be needed too.
  const names = candidates.map((device) => (request.tree ? device.disk : device).path);
  const missing = names.length === count ? names : Array<string>(count).fill("DISK");
  const arrays = uniqueDevices(candidates.flatMap(({ holders }) => holders)).filter(
    ({ name, size }) => name.startsWith("md") && size > 0,
  );
  return new StcError("incomplete", `${finding}: ${count} ${count === 1 ? "is" : "are"} missing`, {
    details: [
      ...names.map((name) => `${name} has the same UUID, and is a member or a copy of one`),
      ...arrays.map(({ path }) => `${path} is assembled from such disks already, and can be given in their place`),
      ...failures.map(({ message }) => message),
    ],
    remedy: `To go on without, add --degraded. To give the rest, run: ${commandWith(request, missing)}`,
  });
}

async function attachedCandidates(
  own: Source,
  { type, belongs }: WantedMembers,
  request: MountRequest,
): Promise<BlockDevice[]> {
  const given = await Promise.all([request.what, ...(request.members ?? [])].map((name) => probeSource(name)));
  const isGiven = (device: BlockDevice): boolean =>
    given.some((source) => [device.devnum, device.disk.devnum].includes(source.device?.devnum ?? ""));
  const isOwnCopy = ({ memberUuid }: Signature): boolean =>
    memberUuid !== undefined && memberUuid === own.signature?.memberUuid;
  const found = [...(await signaturesOf(BlockDevice.all()))].flatMap(([device, signature]) => {
    if (signature.type !== type || isOwnCopy(signature) || isGiven(device)) return [];
    if (isTemporary(device) || unitOfLoop(device.disk)) return [];
    return belongs({ kind: "device", what: device.node, device, signature }) ? device : [];
  });
  return sortByNode(found, ({ node }) => node);
}

/** The command of a request as far as it says what to open, with further members. */
export function commandWith(request: MountRequest, more: readonly string[]): string {
  const { what, where, tree, keyFile, partition, volume, options, members = [], backingDirs = [] } = request;
  const flag = (name: string, value: string | undefined): string[] => (value ? [`--${name}=${value}`] : []);
  const own = options.filter((option) => option !== "ro" || !mountsReadOnly(request));
  const words = [
    ...(isProtected(request) ? [protectionFlag(request)] : []),
    ...(tree ? ["--tree"] : []),
    ...flag("key-file", keyFile),
    ...flag("partition", partition),
    ...flag("volume", volume),
    ...flag("options", own.join()),
    ...backingDirs.flatMap((directory) => flag("backing-dir", directory)),
    ...[...members, ...more].flatMap((member) => flag("member", member)),
    what,
    ...(where === undefined ? [] : [where]),
  ];
  return ["stc-mount", ...words.map(shellWord)].join(" ");
}
